from tests.simulator.uno import uno  # noqa: F401
