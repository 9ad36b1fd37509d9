"""The command `tuner`: arguments in, text out.

`app` defines the commands, `flags` their arguments, and `console` what the terminal shows. This
module imports next to nothing, so that `main` is running before the slow imports begin.
"""

import gc
import os
import signal

EXIT_INTERRUPTED = 130  # the exit status by which shells report Ctrl-C: 128 + SIGINT


def main() -> None:
    """Run the command on the arguments of the process, and exit with its status."""
    # Until there is work to save, Ctrl-C just ends the process: an import may swallow or garble
    # a KeyboardInterrupt.
    usual_handler = signal.getsignal(signal.SIGINT)
    if usual_handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, _exit_at_once)

    gc.disable()  # imports make no garbage, and looking for it is a tenth of their time
    from studies.cli.app import app

    gc.freeze()  # so that later collections skip all that was imported
    gc.enable()

    try:
        signal.signal(signal.SIGINT, usual_handler)
        app(prog_name="tuner")
    except KeyboardInterrupt:
        raise SystemExit(EXIT_INTERRUPTED) from None


def _exit_at_once(signal_number: int, frame: object) -> None:
    os._exit(EXIT_INTERRUPTED)
