"""The command `tuner`: arguments in, text out."""

import gc
import os
import signal

INTERRUPTED = 130


def main() -> None:
    # Until there is work to save, Ctrl-C just ends it: an import may swallow or garble the error.
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    gc.disable()  # imports make no garbage, and looking for it is a tenth of their time
    from studies.cli.app import app

    gc.freeze()
    gc.enable()
    try:
        signal.signal(signal.SIGINT, usual)
        app(prog_name="tuner")
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
