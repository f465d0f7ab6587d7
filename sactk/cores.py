"""How many cores there are to use."""


def available_cores() -> int:
    """The least of the machine's, those that this process may run on, and a container's quota."""
    from loky import cpu_count

    return cpu_count()
