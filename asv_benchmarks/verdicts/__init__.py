"""Problems with known answers, on which a solver's reports of success and failure are checked.

`families.FAMILIES` draws the problems, and `judge.judge` gives the verdict on one of them.
"""
