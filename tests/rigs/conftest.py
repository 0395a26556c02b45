from tests.devices.conftest import terminal  # noqa: F401
