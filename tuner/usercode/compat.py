"""Finding the results that releases 1.0 and 1.1 stored for a user's code.

They told code apart in other ways, so their keys differ from today's:

| release | an evaluator | a black box |
| --- | --- | --- |
| 1.0 | a digest of its source text, or of its pickle if it was given directly | |
| 1.1 | that, and a variant | an earlier form of the fingerprint, and a variant |

A variant of 1.1 is a hash of the state of the user's modules, followed by a generation: a number
that rose whenever the code stopped giving its stored results. The audit hands on all of this as one
text, an *old variant*, which only this module reads:

    old:<digest of the code>:<variant of 1.1, or nothing for 1.0>

No result of this module may change, since it must give what those releases gave.
"""

import hashlib
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import count
from types import CodeType, FunctionType, ModuleType
from typing import Any, Protocol

from tuner.usercode import sources
from tuner.usercode.fingerprint import PROCESS_STATE, Fingerprinter, OpaqueError, Visited, names_in
from tuner.usercode.plugins import Plugin, defining_module, module_source, repr_digest
from tuner.usercode.state import State

OLD_RELEASES = ("1.0.", "1.1.")  # how their version numbers begin
LINE_TUNER_1_1 = "1.1.0 (178ea3cff7)"  # what `sources.line_tuner_digest()` gave in that release
OLD_PREFIX = "old:"
OLD_RESULTS_TOPIC = "holds results of release 1.0 or 1.1"  # of a note in the store


class StoreNotes(Protocol):
    """What a store knows beside its results."""

    def versions(self) -> list[str]:
        """List the versions of line-tuner that last worked on the store's runs."""
        ...

    def note(self, topic: str) -> dict[int, int]:
        """Return the latest note on a topic, or an empty one."""
        ...

    def save_note(self, topic: str, note: dict[int, int]) -> None:
        """Save a note, which maps 32-bit numbers to 32-bit numbers, under a topic."""
        ...


def may_hold_old_results(store: StoreNotes) -> bool:
    """Tell whether an old release has written to the store. If not, nothing else here need run."""
    if store.note(OLD_RESULTS_TOPIC):
        return True
    if not any(version.startswith(OLD_RELEASES) for version in store.versions()):
        return False
    # Remember it: a repeated run takes the new version, while its results keep their old keys.
    store.save_note(OLD_RESULTS_TOPIC, {0: 1})
    return True


class OldKeys:
    """Finds the variant under which an old release stored a plugin's results.

    Make it before the audit calls the plugin, and ask for `stored_variant` after those calls.
    """

    def __init__(self, plugin: Plugin) -> None:
        """Digest the plugin's code, and the state of its modules, as the old releases did."""
        self._plugin = plugin
        self._code_digest = _code_digest(plugin)
        self._state_before_calls = _state_digests(plugin)

    def stored_variant(self, has_results: Callable[[str], bool]) -> str | None:
        """Return the latest old variant for which `has_results` is true, if there is one."""
        if not self._code_digest:
            return None
        # What the calls themselves changed, such as a counter, did not count.
        state_after_calls = _state_digests(self._plugin)
        unchanged = sorted(state_after_calls.items() & self._state_before_calls.items())
        state_digest = hashlib.sha256(repr(unchanged).encode()).hexdigest()
        # Release 1.0 kept every result under the plain key, and knew nothing of the state.
        plain_variant = f"{OLD_PREFIX}{self._code_digest}:"
        latest = plain_variant
        for generation in count(1):
            variant = f"{plain_variant}{state_digest} {generation}"
            if not has_results(variant):
                break
            latest = variant
        if has_results(latest):
            return latest
        return None


def is_old(variant: str) -> bool:
    """Tell whether a variant stands for the key of an old release."""
    return variant.startswith(OLD_PREFIX)


def evaluator_key_text(context: object, old_variant: str) -> str:
    """Return the text that followed an evaluator's settings in its key.

    Args:
        context: All that the evaluator is given, which counts by its repr.
        old_variant: What `OldKeys.stored_variant` returned.
    """
    _, code_digest, variant = old_variant.split(":")
    return f"{code_digest} {context!r}{variant}"


def black_box_key_parts(subject: list[object], function: object, old_variant: str) -> list[str]:
    """Return what stood for a black box in its key: the fingerprint of 1.1, and its variant.

    Args:
        subject: The black box's name, its function and the meanings of its variables.
        function: That function. It counts by its digest from before any call.
        old_variant: What `OldKeys.stored_variant` returned, which holds that digest.
    """
    _, code_digest, variant = old_variant.split(":")
    fingerprinter = _OldFingerprinter(lenient=True)
    fingerprinter.assume_digest(function, code_digest)
    return [fingerprinter.fingerprint(subject), variant]


def _code_digest(plugin: Plugin) -> str:
    """Return the old digest of the code. It is empty if no other process could find its results."""
    if plugin.code is None:  # an evaluator that was given by name
        return plugin.digest
    if plugin.digest:  # an evaluator that was given directly
        return _pickle_digest(plugin)
    try:  # a black box
        return _OldFingerprinter(lenient=True).fingerprint(plugin.code)
    except OpaqueError:
        return ""


def _pickle_digest(plugin: Plugin) -> str:
    """Digest the sources and the pickle of code. This is empty if it is stale or has no pickle."""
    from joblib.externals.loky.backend.reduction import dumps

    if any(sources.may_be_stale(name) for name, _ in plugin.needs):
        return ""
    source = module_source(defining_module(plugin.code))
    try:
        pickled = bytes(dumps(plugin.code))
        return repr_digest(plugin.needs, source, pickled, b"")
    except Exception:
        return ""


def _state_digests(plugin: Plugin) -> dict[str, str]:
    """Return each environment variable that the code names, and a hash of each value that it does.

    A value in the user's modules has the repr of its module and path as its key.
    """
    import joblib

    state = State([plugin])
    digests = {}
    for name, text in state.environment_variables.items():
        if text is not None:
            digests[name] = text
    for entry in state.entries:
        if entry.is_named(state.words) and not isinstance(entry.value, ModuleType | CodeType):
            with suppress(Exception):
                location = repr((entry.module, entry.path))
                digests[location] = joblib.hash(entry.value)
    return digests


class _OldFingerprinter(Fingerprinter):
    """The fingerprint of release 1.1. Each override undoes one rule that was changed since."""

    def assume_digest(self, value: object, digest: str) -> None:
        """Use this digest wherever the value is met, instead of computing one."""
        self._visited[id(value)] = Visited(value, digest)

    def _environment_variables(self) -> list[tuple[str, str]]:
        """Environment variables did not count."""
        return []

    def _parts(self, value: Any, name: str) -> Iterator[str | bytes]:
        """The global random generators and the environment counted by their content."""
        if id(value) in PROCESS_STATE:
            return (self.digest(member, name) for member in self._pickled_members(value, name))
        return super()._parts(value, name)

    def _members(self, value: Any, name: str) -> Collection[object]:
        """An instance of a subclass of set counted by its pickle."""
        if isinstance(value, set | frozenset):
            return self._pickled_members(value, name)
        return super()._members(value, name)

    def _wrapper_state(self, wrapper: object) -> object:
        """The settings of a library's decorator did not count."""
        if self._is_user_module(type(wrapper).__module__):
            return vars(wrapper)
        return None

    def _dynamic_global_parts(self, function: FunctionType) -> Iterator[str]:
        """Globals that are named only in strings did not count."""
        return iter(())

    def _imported_state_parts(self, modules: list[str], code: CodeType) -> Iterator[str]:
        """A module that a function imports counted by its source alone."""
        return iter(())

    def _attribute_names(self, code: CodeType) -> set[str]:
        """Strings that may be given to `getattr` did not count as names."""
        return names_in(code)

    def _ancestors(self, kind: type) -> tuple[type, ...]:
        """A metaclass did not count."""
        return kind.__bases__

    def _is_class_member(self, name: str, member: object) -> bool:
        """Of the members with special names, only plain functions counted."""
        return isinstance(member, FunctionType) or not re.match("__.*__$|_abc_", name)

    def _line_tuner_version(self) -> str:
        """Line-tuner's own code was that of release 1.1."""
        return LINE_TUNER_1_1

    def _source_digests(self, root: str) -> sources.ModuleDigests:
        """Source files counted byte for byte, comments and all, but never installed ones."""
        modules = sources.required_modules(source=f"import {root}".encode())
        if not modules:
            source = sources.imported_source(root)
            if source is not None:
                return ((root, hashlib.sha256(source).hexdigest()),)
        return modules
