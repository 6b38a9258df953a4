"""Going on past bad input, and reporting all of it at the end."""

from collections.abc import Iterator
from contextlib import contextmanager

from sola_tomo.errors import InputError


class Failures(list[str]):
    """The messages of what could not be done."""

    @contextmanager
    def caught(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.append(str(error))

    def raise_if_any(self) -> None:
        if self:
            raise InputError("\n".join([*self, "The files that were written leave these out."]))
