"""The fingerprint of a plugin, and which of the values that it reads have changed."""

import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any
from zlib import crc32

from tuner.usercode import sources
from tuner.usercode.fingerprint import DESCRIPTORS, PLAIN, Fingerprinter, OpaqueError, fingerprint
from tuner.usercode.plugins import Plugin

MOST_MEMBERS = 100  # of a dict or an object whose members are told apart by name
MEMBER_DEPTH = 2
CODE = "the code"  # stands for all of it in a list of checksums

# Code that changes its own state, as this process first met it. Keeping it keeps its ids in use.
_first_met: dict[str, "PluginFingerprint"] = {}


class PluginFingerprint:
    """A plugin as it is at this moment: its `fingerprint`, and a digest of each value in that."""

    def __init__(self, plugin: Plugin) -> None:
        self._loaded = plugin.load()
        self._digests: dict[str, list[str]] = defaultdict(list)  # a name may stand for several
        self._identities: dict[str, list[int]] = defaultdict(list)
        reader = _PluginReader(own={plugin.module, *dict(plugin.needs)})
        try:
            self.fingerprint = reader.fingerprint(self._loaded)
        except OpaqueError:
            self.fingerprint = self._code = secrets.token_hex()
            return
        unseen = [] if reader.complete else _in_place_of_unseen(plugin)
        self.fingerprint = fingerprint([self.fingerprint, unseen])
        self._code = fingerprint([reader.code, unseen])
        named = [(type(self._loaded).__name__, self._loaded), *reader.values]
        self._values = [pair for name, value in named for pair in _data(name, value)]
        for name, value in self._values:
            try:
                self._digests[name].append(reader.digest(value, name))
            except RecursionError:  # in a member that its owner leaves out of a pickle
                continue
            if type(value) not in PLAIN:
                self._identities[name].append(id(value))

    def discounting_calls(self, later: "PluginFingerprint") -> str:
        """The fingerprint, given a `later` reading that was taken after a few calls.

        What the calls change, such as a counter, counts as it was when this process first met the
        code. So a second run in one process, or the next row of a sweep, has the same key, while
        an edit of the counter's first value is still noticed.
        """
        if later.fingerprint == self.fingerprint:
            return self.fingerprint
        steady: list[object] = [id(self._loaded), self._code]
        for name, digests in self._digests.items():
            if later._digests.get(name) == digests:
                steady.append([name, digests])
            elif later._identities.get(name) == self._identities.get(name):
                steady.append([name, self._identities.get(name)])  # it was changed in place
        return _first_met.setdefault(fingerprint(steady), self).fingerprint

    def checksums(self) -> dict[int, int]:
        """Of each value, by that of its name: enough to tell later which have changed."""
        parts = {CODE: [self._code], **self._digests}
        return {_checksum(name): _checksum(digests) for name, digests in parts.items()}

    def changed_since(self, checksums: dict[int, int]) -> list[str]:
        """The names of the values that differ. There are none if the code itself was edited."""
        if checksums.get(_checksum(CODE)) != _checksum([self._code]):
            return []
        changed = [
            name
            for name, digests in self._digests.items()
            if checksums.get(_checksum(name)) != _checksum(digests)
        ]
        return [
            name
            for name in changed
            if not any(other.startswith((f"{name}.", f"{name}[")) for other in changed)
        ]


class _PluginReader(Fingerprinter):
    """Refuses nothing, so it can afford to read values that the code may never use."""

    def __init__(self, own: Collection[str]) -> None:
        super().__init__(lenient=True, own=own)
        self._modules: dict[str, ModuleType] = {}
        self._words: set[str] = set()

    def _whole(self, value: object) -> str:
        """A module may be handed from one function to another, so any code may look into any."""
        digest = super()._whole(value)
        members: dict[str, str] = {}
        while unread := self._named_members(members):
            for name, member in unread:
                self.values.append((name, member))
                members[name] = self.digest(member, name)
        return fingerprint([digest, members])

    def _named_members(self, but: Collection[str]) -> list[tuple[str, object]]:
        return [
            (f"{name}.{word}", vars(module)[word])
            for name, module in sorted(self._modules.items())
            for word in sorted(self._words.intersection(vars(module)))
            if f"{name}.{word}" not in but and not word.startswith("__")
        ]

    def _parts(self, value: Any, name: str) -> Iterator[str | bytes]:
        if isinstance(value, CodeType):
            self._words.update(value.co_names)
        elif isinstance(value, ModuleType) and self._is_own(value.__name__):
            self._modules[sources.lasting_name(value.__name__)] = value
        return super()._parts(value, name)

    def _line_tuner(self) -> str:
        """A plugin's results outlive an upgrade: its key has the version of what it builds on."""
        return ""


def _in_place_of_unseen(plugin: Plugin) -> list[object]:
    """What stands in for a value that cannot be read, such as a connection or a solver's handle.

    That is the whole source which made it. Code that importing would not give has no such source,
    so its results are never reused. A black box is vouched for by its `name`.
    """
    if not plugin.digest:
        return []
    if plugin.code is not None and not _can_be_pickled(plugin.code):
        return [secrets.token_hex()]
    return [sources.syntax_digest(plugin.source), sources.without_comments(plugin.needs)]


def _can_be_pickled(code: object) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(code)
    except Exception:
        return False
    return True


def _data(name: str, value: Any, depth: int = MEMBER_DEPTH) -> Iterator[tuple[str, object]]:
    """A value that is not code, and its members, each with its name."""
    if isinstance(value, (FunctionType, ModuleType, type, *DESCRIPTORS)):
        return
    yield name, value
    is_dict = isinstance(value, dict)
    members = value if is_dict else getattr(value, "__dict__", {})
    if not depth or len(members) > MOST_MEMBERS or "__wrapped__" in members:
        return
    for key, member in list(members.items()):
        if isinstance(key, str):
            yield from _data(f"{name}[{key!r}]" if is_dict else f"{name}.{key}", member, depth - 1)


def _checksum(value: object) -> int:
    return crc32(ascii(value).encode())
