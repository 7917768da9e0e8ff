"""A site study: a user's job and its non-ergodic twin, compared in one report.

`plan` reads the job and makes the choices, and `runs` has the engine run both. `rates` reads what
the engine found, and `ruptures` goes through the twin's ruptures again for what it does not keep.
`findings` puts the two together for the `report`.
"""
