"""The `verify` command."""

from .options import FAILED, PASSED, LogJson, MovedSession, Results, announce_compiling


def verify(out: Results, session: MovedSession = None, log_json: LogJson = False) -> int:
    """Check stored results against their inputs and a fresh replay.

    Examples:
        firmquote verify results
        firmquote verify results --session moved/session
    """
    from ..logs import printable
    from ..outputs.results.reviews import read_reviews
    from ..outputs.terminal import progress_bar
    from ..tools.verify import verify as check_days

    announce_compiling()
    with progress_bar() as progress:
        checks = check_days(out, session, progress)
    for check in checks:
        outcome = "; ".join(["inputs verified", *check.changes]) if check.changes else "verified"
        if check.faults:
            outcome = f"NOT VERIFIED: {'. Also, '.join(check.faults)}"
        print(f"{check.date}  {printable(outcome)}")
    flaws = read_reviews(out).flaws
    for flaw in flaws:
        print(f"NOT VERIFIED: {printable(flaw)}")
    return FAILED if flaws or any(check.faults for check in checks) else PASSED
