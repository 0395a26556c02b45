"""SDL's virtual joystick, which programs cannot tell from one on USB."""

import ctypes

from megbci_gui.devices.joystick import load_sdl


class VirtualJoystick:
    def __init__(self, name):
        self.sdl = sdl = load_sdl()
        description = sdl.SDL_VirtualJoystickDesc(
            version=sdl.SDL_VIRTUAL_JOYSTICK_DESC_VERSION, naxes=2, nbuttons=3, name=name.encode()
        )
        self.handle = sdl.SDL_JoystickOpen(
            sdl.SDL_JoystickAttachVirtualEx(ctypes.byref(description))
        )

    def move(self, right, down):
        for axis, value in enumerate((right, down)):
            self.sdl.SDL_JoystickSetVirtualAxis(self.handle, axis, round(32767 * value))

    def press(self, button):
        self.sdl.SDL_JoystickSetVirtualButton(self.handle, button, 1)

    def close(self):
        if self.handle is not None:
            sdl = self.sdl
            plugged = map(sdl.SDL_JoystickGetDeviceInstanceID, range(sdl.SDL_NumJoysticks()))
            sdl.SDL_JoystickDetachVirtual(
                list(plugged).index(sdl.SDL_JoystickInstanceID(self.handle))
            )
            sdl.SDL_JoystickClose(self.handle)
            self.handle = None
