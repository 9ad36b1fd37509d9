"""The command `tuner`: arguments in, text out."""


def main() -> None:
    from studies.cli.app import app

    app(prog_name="tuner")
