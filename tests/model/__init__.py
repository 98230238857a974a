"""A plain, slow model of the rules, and random sessions on which to compare it with the engine.

Nothing here imports firmquote. The rules are in `day`, `hours`, `book`, `updates`, `opening`,
`duty` and `verdicts`; the rest makes synthetic sessions and writes them out.
"""
