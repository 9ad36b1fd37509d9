"""The line as data: its stations, demand, hours and costs, its policy, and what is measured.

"The paper" in these modules, with its numbered equations, is Economopoulos and Kouikoglou (2010),
"Lead-time analysis and a control policy for production lines". `docs/model.md` describes its model.
"""
