"""The options of a run: the same words on the command line, in Python and in `[search]`."""

from dataclasses import dataclass
from typing import Annotated, Any

from evaluators.common import MAX_CUSTOMERS
from studies.compat import OPTIONS_OF_1_0
from tuner.options import Declarations, Option, switch, whole
from tuner.run.clock import checked_timeout
from tuner.settings import ExecutionOptions, Settings
from tuner.strategies import BUILT_IN

SPAN = "N fixes it; LOW:HIGH or LOW:HIGH:STEP tunes it."
STRATEGIES = f"{', '.join(BUILT_IN)}, or a plugin. Options follow commas: optuna,sampler=qmc."


@dataclass(frozen=True, kw_only=True)
class Changes(Declarations):
    """What changes the study itself."""

    s: Annotated[Any, Option("N", f"Base stock. {SPAN}")] = None
    c: Annotated[Any, Option("N", f"Base backlog. {SPAN}")] = None
    qlt: Annotated[Any, Option("X", f"Quoted lead time. {SPAN}")] = None
    set: Annotated[
        Any,
        Option(
            "KEY=VALUE",
            "Change a key of the study: demand.rate=3, stations.Cut.rate=7.",
            repeats=True,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    """What else can change an answer."""

    evaluator: Annotated[
        Any, Option("NAME", "auto (default), analytic, compiled, simpy, or a plugin.")
    ] = "auto"
    strategy: Annotated[Any, Option("NAME", f"{STRATEGIES} Default: auto.")] = "auto"
    customers: Annotated[
        int | None,
        Option("N", "Measured in a replication. Default: automatic.", whole(1, MAX_CUSTOMERS)),
    ] = None
    warmup: Annotated[
        int | None,
        Option("N", "Customers simulated first. Default: automatic.", whole(0, MAX_CUSTOMERS)),
    ] = None

    data_error: Annotated[
        bool | None,
        Option(
            "", "Count the error of measured inputs. Default: in tune, but not in sweep.", switch
        ),
    ] = None

    timeout: Annotated[
        float | None, Option("SECONDS", "Stop in time to answer by then.", checked_timeout)
    ] = None

    @property
    def identity(self) -> dict[str, object]:
        """The evaluator and the strategy are known by their code, so they are left blank here."""
        hashed = {
            name: getattr(self, name)
            for name, default, _, _ in self.declared()
            if name in OPTIONS_OF_1_0 or getattr(self, name) != default
        }
        return hashed | {"evaluator": None, "strategy": None}


GROUPS = (Changes, Options, ExecutionOptions)
