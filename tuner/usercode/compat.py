"""Finding the results that releases 1.0 and 1.1 stored for a user's code.

They told code apart in other ways, so their keys differ from today's:

| release | an evaluator | a black box |
| --- | --- | --- |
| 1.0 | a digest of its source text, or of its pickle if it was given directly | |
| 1.1 | that, and a variant | an earlier form of the fingerprint, and a variant |

A variant of 1.1 is a hash of the state of the user's modules, and a generation. The audit hands on
all of this as one text, an *old variant*, which only this module reads. Nothing here may change,
since it must give what those releases gave.
"""

import hashlib
import inspect
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Protocol

from tuner.usercode import sources
from tuner.usercode.fingerprint import PROCESS_STATE, Fingerprinter, OpaqueError, names_in
from tuner.usercode.plugins import Plugin, text_digest
from tuner.usercode.state import State

OLD_RELEASES = ("1.0.", "1.1.")
LINE_TUNER_1_1 = "1.1.0 (178ea3cff7)"  # its `sources.own_digest()`
OLD = "old:"  # an old variant is "old:<digest of the code>:<variant of 1.1>"
HOLDS_OLD_RESULTS = "holds results of release 1.0 or 1.1"


class StoreNotes(Protocol):
    """What a store knows beside its results."""

    def versions(self) -> list[str]: ...

    def note(self, topic: str) -> dict[int, int]: ...

    def save_note(self, topic: str, note: dict[int, int]) -> None: ...


def may_hold_old_results(store: StoreNotes) -> bool:
    """Whether an old release has written to the store. If not, nothing else here need run."""
    if store.note(HOLDS_OLD_RESULTS):
        return True
    if not any(version.startswith(OLD_RELEASES) for version in store.versions()):
        return False
    # A run that is repeated takes the new version, while its results stay under their old keys.
    store.save_note(HOLDS_OLD_RESULTS, {0: 1})
    return True


class OldKeys:
    """The keys that a plugin had. It is made before the audit's calls, and asked after them."""

    def __init__(self, plugin: Plugin) -> None:
        self._plugin = plugin
        self._digest = _code_digest(plugin)
        self._state = _state_digests(plugin)

    def stored_variant(self, has_results: Callable[[str], bool]) -> str | None:
        """The latest old variant that has results, if any has."""
        if not self._digest:
            return None
        # What the calls themselves changed, such as a counter, did not count.
        state = sorted(_state_digests(self._plugin).items() & self._state.items())
        mark = hashlib.sha256(repr(state).encode()).hexdigest()
        # Release 1.0 kept every result under the plain key, and knew nothing of the state.
        latest = plain = f"{OLD}{self._digest}:"
        for generation in count(1):
            if not has_results(variant := f"{plain}{mark} {generation}"):
                break
            latest = variant
        return latest if has_results(latest) else None


def is_old(variant: str) -> bool:
    return variant.startswith(OLD)


def evaluator_key_text(context: object, old_variant: str) -> str:
    """What followed an evaluator's settings in its key."""
    _, digest, variant = old_variant.split(":")
    return f"{digest} {context!r}{variant}"


def black_box_key_parts(subject: list[object], function: object, old_variant: str) -> list[str]:
    """The fingerprint of `subject`, which holds the function, and the variant."""
    _, digest, variant = old_variant.split(":")
    reader = _OldReader(lenient=True)
    reader.assume(function, digest)
    return [reader.fingerprint(subject), variant]


def _code_digest(plugin: Plugin) -> str:
    """Empty for code whose results could not be found by another process."""
    if plugin.code is None:
        return plugin.digest
    if plugin.digest:
        return _pickle_digest(plugin)
    try:
        return _OldReader(lenient=True).fingerprint(plugin.code)
    except OpaqueError:
        return ""


def _pickle_digest(plugin: Plugin) -> str:
    from joblib.externals.loky.backend.reduction import dumps

    if any(sources.may_be_stale(name) for name, _ in plugin.needs):
        return ""
    module = inspect.getmodule(getattr(plugin.code, "func", plugin.code))
    file = Path(getattr(module, "__file__", None) or "")
    source = file.read_bytes() if file.is_file() else b""
    try:
        return text_digest(plugin.needs, source, bytes(dumps(plugin.code)), b"")
    except Exception:
        return ""


def _state_digests(plugin: Plugin) -> dict[str, str]:
    """Of each environment variable, and each value in the user's modules, that the code names."""
    import joblib

    state = State([plugin])
    digests = {name: value for name, value in state.variables.items() if value is not None}
    for entry in state.entries:
        if entry.is_named(state.words) and not isinstance(entry.value, ModuleType | CodeType):
            with suppress(Exception):
                digests[repr((entry.module, entry.path))] = joblib.hash(entry.value)
    return digests


class _OldReader(Fingerprinter):
    """The fingerprint of release 1.1, by its differences from today's."""

    def assume(self, value: object, digest: str) -> None:
        self._known[id(value)] = value, digest

    def _environment(self) -> list[tuple[str, str]]:
        return []

    def _parts(self, value: Any, name: str) -> Iterator[str | bytes]:
        if id(value) in PROCESS_STATE:
            return (self.digest(member, name) for member in self._reduced(value, name))
        return super()._parts(value, name)

    def _members(self, value: Any, name: str) -> Collection[object]:
        if isinstance(value, set | frozenset):
            return self._reduced(value, name)
        return super()._members(value, name)

    def _wrapper_state(self, wrapper: object) -> object:
        return vars(wrapper) if self._is_own(type(wrapper).__module__) else None

    def _globals_named_in_texts(self, function: FunctionType) -> Iterator[str]:
        return iter(())

    def _imported_state(self, modules: list[str], code: CodeType) -> Iterator[str]:
        return iter(())

    def _attributes(self, code: CodeType) -> set[str]:
        return names_in(code)

    def _ancestors(self, kind: type) -> tuple[type, ...]:
        return kind.__bases__

    def _is_class_member(self, name: str, member: object) -> bool:
        return isinstance(member, FunctionType) or not re.match("__.*__$|_abc_", name)

    def _line_tuner(self) -> str:
        return LINE_TUNER_1_1

    def _source_digests(self, root: str) -> sources.Needs:
        needs = sources.needed("", f"import {root}".encode())
        if not needs and (source := sources.loaded_from(root)) is not None:
            return ((root, hashlib.sha256(source).hexdigest()),)
        return needs
