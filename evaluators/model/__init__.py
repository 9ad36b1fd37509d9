"""The line as data: its stations, demand, hours and costs, its policy, and what is measured."""
