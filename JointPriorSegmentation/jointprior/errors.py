"""The one exception that means "the input is at fault"."""


class JointPriorError(Exception):
    """A fault that the user can mend. The message is one line: the cause, then the remedy."""
