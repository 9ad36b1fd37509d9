"""Results as text, plots, pages and files. These modules present numbers, and estimate nothing.

- `layout` has the blocks of a document and renders them; `drawing` has the plots' common parts.
- `guarantee` words the bound on the optimality gap.
- `searched`, `searched_page` and `history` show the search of a black box.
- `finished` is the interface to a run of any kind, from which `page` writes a report and `exports`
  other files, with the help of `optuna_study` and `files`.
"""
