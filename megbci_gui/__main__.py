"""`python -m megbci_gui` is the `megbci` command."""

from megbci_gui.cli.main import main

if __name__ == "__main__":
    main()
