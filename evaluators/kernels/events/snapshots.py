"""Saves the state of a simulated line, restores it, and tells whether a line is in a saved state.

With these, `nominal_path` lets a policy leave and rejoin a sample path that many policies share. A
factory is the state of the line under one policy. Each of its stations holds *visits*, one for each
part there, numbered from `head` up to `tail`: first the finished, then those at work, then those
that wait (see `queues`).

A snapshot is a row of 64-bit words, and is only taken of a factory in which no order waits. It
holds for each station k in turn:

    its numbers of finished, started and all visits
    its fields from `next_finish` on
    every field of each visit

The numbers count from `head`, so factories that have made different numbers of parts can match.
Records are copied word by word, so a field that a feature adds to them is kept with no change
here. State that a feature holds anywhere else must be added to `save`, `restore` and `matches`.
"""

import numpy as np

from evaluators.kernels.events import queues
from evaluators.kernels.events.state import Factories, Integers, Records, StationState, Visit
from evaluators.simulation.caching import subroutine

COUNT_WORDS = 3  # words for a station's numbers of visits
FIRST_WORD = StationState.word_of("next_finish")  # of a station's record that is saved


def allocate(factories: Factories, count: int, most_parts: int) -> Integers:
    """Return empty rows for `count` snapshots of a factory with up to `most_parts` parts."""
    _, stations, station_words = factories.stations["words"].shape
    _, visit_words = factories.visits["words"].shape
    for_stations = stations * (COUNT_WORDS + station_words - FIRST_WORD)
    return np.empty((count, for_stations + most_parts * visit_words), np.int64)


@subroutine
def save(stations: Records, visits: Records, snapshot: Integers) -> None:
    """Write the state of a factory's stations to a row."""
    cursor = 0
    for k in range(len(stations)):
        station: StationState = stations[k]
        snapshot[cursor] = station.first_working - station.head
        snapshot[cursor + 1] = station.first_waiting - station.head
        snapshot[cursor + 2] = station.tail - station.head
        cursor += COUNT_WORDS
        for word in range(FIRST_WORD, len(station.words)):
            snapshot[cursor] = station.words[word]
            cursor += 1
        for number in range(station.head, station.tail):
            visit: Visit = visits[queues.slot(station, number)]
            for word in range(len(visit.words)):
                snapshot[cursor] = visit.words[word]
                cursor += 1


@subroutine
def restore(stations: Records, visits: Records, snapshot: Integers) -> None:
    """Put a factory's stations in the state that a row holds."""
    cursor = 0
    for k in range(len(stations)):
        station: StationState = stations[k]
        station.first_working = station.head + snapshot[cursor]
        station.first_waiting = station.head + snapshot[cursor + 1]
        station.tail = station.head + snapshot[cursor + 2]
        cursor += COUNT_WORDS
        for word in range(FIRST_WORD, len(station.words)):
            station.words[word] = snapshot[cursor]
            cursor += 1
        for number in range(station.head, station.tail):
            visit: Visit = visits[queues.slot(station, number)]
            for word in range(len(visit.words)):
                visit.words[word] = snapshot[cursor]
                cursor += 1


@subroutine
def matches(stations: Records, visits: Records, snapshot: Integers) -> bool:
    """Return whether a factory's stations are in the state that a row holds."""
    cursor = 0
    for k in range(len(stations)):
        station: StationState = stations[k]
        if (
            station.first_working != station.head + snapshot[cursor]
            or station.first_waiting != station.head + snapshot[cursor + 1]
            or station.tail != station.head + snapshot[cursor + 2]
        ):
            return False
        cursor += COUNT_WORDS
        for word in range(FIRST_WORD, len(station.words)):
            if station.words[word] != snapshot[cursor]:
                return False
            cursor += 1
        for number in range(station.head, station.tail):
            visit: Visit = visits[queues.slot(station, number)]
            for word in range(len(visit.words)):
                if visit.words[word] != snapshot[cursor]:
                    return False
                cursor += 1
    return True
