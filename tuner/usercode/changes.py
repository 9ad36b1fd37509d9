"""The fingerprint of a plugin, and which of the values that it reads have changed.

The fingerprint decides whether stored results are reused. Beside it, each value that the code reads
gets a digest of its own, by name. Those serve to discount the state that the code changes by being
called, and to tell the user which value has made the stored results unusable.
"""

import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any
from zlib import crc32

from tuner.usercode import sources
from tuner.usercode.fingerprint import (
    DESCRIPTOR_TYPES,
    SCALAR_TYPES,
    Fingerprinter,
    OpaqueError,
    fingerprint,
)
from tuner.usercode.plugins import Plugin

# The members of a dict or an object get digests of their own, up to this number and this depth.
# Higher limits name a change more exactly, and store more checksums.
MAX_MEMBERS = 100
MEMBER_DEPTH = 2
CODE_NAME = "the code"  # among the names of values, this one stands for all the code
CODE_TYPES = (FunctionType, ModuleType, type, *DESCRIPTOR_TYPES)

# For code that changes its own state: the first fingerprint that this process took of it, by a
# digest of what its calls leave unchanged. Keeping it prevents reuse of the ids in that digest.
_first_fingerprints: dict[str, "PluginFingerprint"] = {}


class PluginFingerprint:
    """A plugin as it is at one moment: a digest of the whole, and one of each value that it reads.

    Attributes:
        fingerprint: The digest of the whole. It is random, and so matches no stored result, if the
            code is nested too deeply to be read.
    """

    def __init__(self, plugin: Plugin) -> None:
        """Load the plugin, and take its digests now."""
        self._loaded = plugin.load()
        # Both are by the name of a value, and hold lists because a name may stand for several.
        self._value_digests: dict[str, list[str]] = defaultdict(list)
        self._value_ids: dict[str, list[int]] = defaultdict(list)
        self._values: list[tuple[str, object]] = []  # held so that their ids are not reused

        fingerprinter = _PluginFingerprinter(user_modules={plugin.module, *dict(plugin.needs)})
        try:
            digest = fingerprinter.fingerprint(self._loaded)
        except OpaqueError:
            self.fingerprint = secrets.token_hex()
            self._code_digest = self.fingerprint
            return
        stand_ins: list[object] = []
        if not fingerprinter.complete:
            stand_ins = _stand_ins_for_unreadable(plugin)
        self.fingerprint = fingerprint([digest, stand_ins])
        self._code_digest = fingerprint([fingerprinter.code_digests, stand_ins])
        self._digest_values(fingerprinter)

    def discounting_calls(self, later: "PluginFingerprint") -> str:
        """Return the fingerprint without the effect of calls, given a `later` one taken after some.

        What the calls change, such as a counter, counts as it was when this process first met the
        code. So a second run in one process, or the next row of a sweep, has the same key, while
        an edit of the counter's first value is still noticed.
        """
        if later.fingerprint == self.fingerprint:
            return self.fingerprint
        unchanged: list[object] = [id(self._loaded), self._code_digest]
        for name, digests in self._value_digests.items():
            ids = self._value_ids.get(name)
            if later._value_digests.get(name) == digests:
                unchanged.append([name, digests])
            elif later._value_ids.get(name) == ids:
                unchanged.append([name, ids])  # its content has changed, but it is the same object
        first = _first_fingerprints.setdefault(fingerprint(unchanged), self)
        return first.fingerprint

    def checksums(self) -> dict[int, int]:
        """Return a 32-bit checksum of each value under that of its name, for `changed_since`."""
        digests_by_name = {CODE_NAME: [self._code_digest], **self._value_digests}
        return {_checksum(name): _checksum(digests) for name, digests in digests_by_name.items()}

    def changed_since(self, checksums: dict[int, int]) -> list[str]:
        """Name the values that differ from earlier `checksums`, or none if the code was edited.

        Where a member of a value has changed, only the member is named.
        """
        if checksums.get(_checksum(CODE_NAME)) != _checksum([self._code_digest]):
            return []
        changed = []
        for name, digests in self._value_digests.items():
            if checksums.get(_checksum(name)) != _checksum(digests):
                changed.append(name)
        return [name for name in changed if not _has_member_among(name, changed)]

    def _digest_values(self, fingerprinter: Fingerprinter) -> None:
        """Record the digest and the id of the plugin's own data, and of each value that it read."""
        plugin_name = type(self._loaded).__name__
        for name, value in [(plugin_name, self._loaded), *fingerprinter.named_values]:
            self._values += _with_members(name, value)
        for name, value in self._values:
            try:
                self._value_digests[name].append(fingerprinter.digest(value, name))
            except RecursionError:  # in a member that its owner leaves out of a pickle
                continue
            if type(value) not in SCALAR_TYPES:
                self._value_ids[name].append(id(value))


class _PluginFingerprinter(Fingerprinter):
    """A lenient fingerprinter that also follows any name in any code into any user's module.

    A module may be handed from one function to another, so the code that names an attribute need
    not be the code that names the module. Since no value is refused, it does no harm to read some
    that the code never uses.
    """

    def __init__(self, user_modules: Collection[str]) -> None:
        super().__init__(lenient=True, user_modules=user_modules)
        self._modules_met: dict[str, ModuleType] = {}
        self._names_met: set[str] = set()

    def _root_digest(self, value: object) -> str:
        """Add the named attributes of the modules met, until reading them reveals no more."""
        digest = super()._root_digest(value)
        attribute_digests: dict[str, str] = {}
        while unread := self._unread_attributes(already_read=attribute_digests):
            for name, attribute in unread:
                self.named_values.append((name, attribute))
                attribute_digests[name] = self.digest(attribute, name)
        return fingerprint([digest, attribute_digests])

    def _unread_attributes(self, already_read: Collection[str]) -> list[tuple[str, object]]:
        """List the attributes of the modules met that some code names, as `module.name`."""
        unread = []
        for module_name, module in sorted(self._modules_met.items()):
            namespace = vars(module)
            for name in sorted(self._names_met.intersection(namespace)):
                label = f"{module_name}.{name}"
                if label not in already_read and not name.startswith("__"):
                    unread.append((label, namespace[name]))
        return unread

    def _parts(self, value: Any, name: str) -> Iterator[str | bytes]:
        """Note the names in each code object, and each module of the user's, on the way."""
        if isinstance(value, CodeType):
            self._names_met.update(value.co_names)
        elif isinstance(value, ModuleType) and self._is_user_module(value.__name__):
            self._modules_met[sources.stable_name(value.__name__)] = value
        return super()._parts(value, name)

    def _line_tuner_version(self) -> str:
        """Leave it out, so that results outlive an upgrade. A key has its evaluator's version."""
        return ""


def _stand_ins_for_unreadable(plugin: Plugin) -> list[object]:
    """Return what to hash for values that cannot be read, such as a connection or a solver.

    That is the whole source which made them. Code that importing would not give has no such source,
    so it gets a random token and its results are never reused. A black box, which has no digest,
    needs nothing: the user vouches for it by its `name`.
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


def _with_members(name: str, value: Any, depth: int = MEMBER_DEPTH) -> Iterator[tuple[str, object]]:
    """Yield a value and its items or attributes, each with its name, leaving out all code."""
    if isinstance(value, CODE_TYPES):
        return
    yield name, value
    if isinstance(value, dict):
        members = value
        label_format = "{}[{!r}]"
    else:
        members = getattr(value, "__dict__", {})
        label_format = "{}.{}"
    if not depth or len(members) > MAX_MEMBERS or "__wrapped__" in members:
        return
    for key, member in list(members.items()):
        if isinstance(key, str):
            yield from _with_members(label_format.format(name, key), member, depth - 1)


def _has_member_among(name: str, names: list[str]) -> bool:
    """Tell whether any of `names` is that of an attribute or an item of the value called `name`."""
    prefixes = (f"{name}.", f"{name}[")
    return any(other.startswith(prefixes) for other in names)


def _checksum(value: object) -> int:
    """Return the CRC-32 of a value's repr."""
    return crc32(ascii(value).encode())
