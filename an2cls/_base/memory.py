"""How a part of the solver puts what it remembers into a checkpoint."""

from typing import Any

Memory = dict[str, Any]  # numbers, strings, tuples of floats and arrays, never written to later


class Remembers:
    """Keeps whatever affects later iterates in the attributes that `remembers` names."""

    remembers: tuple[str, ...] = ()

    def memory(self) -> Memory:
        return {name: getattr(self, name) for name in self.remembers}

    def restore(self, memory: Memory) -> None:
        """Go on from `memory`. It lacks the entries of parts that its run did not use."""
        for name in self.remembers:
            if name in memory:
                value, is_tuple = memory[name], isinstance(getattr(self, name), tuple)
                setattr(self, name, tuple(value.tolist()) if is_tuple else value)
