"""`python pressing_ctrl_c.py FUNCTION ARGUMENT...` is `sia-testbed ARGUMENT...`, with Ctrl-C.

The signal goes to the whole process group, as a terminal's does. It comes when a function of that
name is first called with a plan in hand. It comes again in each of our functions that is called
after that, and while Python exits.
"""

import atexit
import os
import signal
import sys
from pathlib import Path

from sia_testbed import cli

PACKAGE = str(Path(cli.__file__).parents[1])
moment = sys.argv.pop(1)
has_plan = pressed = False


def press():
    os.killpg(0, signal.SIGINT)


def watch(frame, event, returned):
    global has_plan, pressed
    name = frame.f_code.co_name
    ours = frame.f_code.co_filename.startswith(PACKAGE) and name != "_note"  # not the handler
    has_plan |= event == "return" and name == "offer" and returned is True
    if event == "call" and has_plan and name == moment and not pressed:
        pressed = True
        print("pressed", file=sys.stderr)
        press()
    elif event == "call" and pressed and ours:
        press()


signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
atexit.register(press)
sys.setprofile(watch)
cli.main()
