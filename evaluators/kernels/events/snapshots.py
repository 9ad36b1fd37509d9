"""Saving a factory's state, restoring it in another, and telling whether two are the same.

A snapshot is a row of words, and is only taken of a factory in which no order waits:

    for each station    its numbers of finished, started and all visits
                        its fields from `next_finish` on
                        every field of each visit

Records are copied word by word, so a field that a feature adds to them is kept with no change
here. State that a feature holds anywhere else must be added to all three functions.
"""

import numpy as np

from evaluators.kernels.events import queues
from evaluators.kernels.events.state import Factories, Integers, Records, StationState, Visit
from evaluators.simulation.caching import subroutine

COUNTS = 3  # words for a station's numbers of visits
FIRST_WORD = StationState.word_of("next_finish")


def allocate(factories: Factories, count: int, most_parts: int) -> Integers:
    """Rows for `count` snapshots of a factory that holds up to `most_parts` parts."""
    _, stations, station_words = factories.stations["words"].shape
    _, visit_words = factories.visits["words"].shape
    for_stations = stations * (COUNTS + station_words - FIRST_WORD)
    return np.empty((count, for_stations + most_parts * visit_words), np.int64)


@subroutine
def save(stations: Records, visits: Records, saved: Integers) -> None:
    """Write the state of a factory's stations to a row."""
    at = 0
    for k in range(len(stations)):
        station: StationState = stations[k]
        saved[at] = station.first_working - station.head
        saved[at + 1] = station.first_waiting - station.head
        saved[at + 2] = station.tail - station.head
        at += COUNTS
        for word in range(FIRST_WORD, len(station.words)):
            saved[at] = station.words[word]
            at += 1
        for number in range(station.head, station.tail):
            visit: Visit = visits[queues.slot(station, number)]
            for word in range(len(visit.words)):
                saved[at] = visit.words[word]
                at += 1


@subroutine
def restore(stations: Records, visits: Records, saved: Integers) -> None:
    """Put a factory's stations in the state that a row holds."""
    at = 0
    for k in range(len(stations)):
        station: StationState = stations[k]
        station.first_working = station.head + saved[at]
        station.first_waiting = station.head + saved[at + 1]
        station.tail = station.head + saved[at + 2]
        at += COUNTS
        for word in range(FIRST_WORD, len(station.words)):
            station.words[word] = saved[at]
            at += 1
        for number in range(station.head, station.tail):
            visit: Visit = visits[queues.slot(station, number)]
            for word in range(len(visit.words)):
                visit.words[word] = saved[at]
                at += 1


@subroutine
def matches(stations: Records, visits: Records, saved: Integers) -> bool:
    """Whether a factory's stations are in the state that a row holds."""
    at = 0
    for k in range(len(stations)):
        station: StationState = stations[k]
        if (
            station.first_working != station.head + saved[at]
            or station.first_waiting != station.head + saved[at + 1]
            or station.tail != station.head + saved[at + 2]
        ):
            return False
        at += COUNTS
        for word in range(FIRST_WORD, len(station.words)):
            if station.words[word] != saved[at]:
                return False
            at += 1
        for number in range(station.head, station.tail):
            visit: Visit = visits[queues.slot(station, number)]
            for word in range(len(visit.words)):
                if visit.words[word] != saved[at]:
                    return False
                at += 1
    return True
