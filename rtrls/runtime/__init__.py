"""The live loop: its public class, its assembly, and the thread that drives it."""
