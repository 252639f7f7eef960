"""Finding a model's columns by the names that a study gives them, and saying why a name finds none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from designer.study.messages import listed, quoted
from designer.study.renaming import other_basis
from designer.study.spelling import Part, Spellings
from surrogates.errors import InputError


@dataclass(frozen=True)
class Lookup:
    """The model's `columns` have these `names`."""

    names: Sequence[str]
    columns: Sequence[Sequence[Part]]
    spellings: Spellings
    factors_in: Mapping[str, Sequence[str]]  # by variable: dose is in log(dose)
    levels: Mapping[str, Sequence[str]]  # by categorical factor

    def column_named(self, name: str) -> int:
        """Takes a coefficient as we name it, or as another program does."""
        meant, _, ignores_case = self.spellings.read(name)
        found = [j for j, column in enumerate(self.columns) if frozenset(column) in meant]
        if len(found) == 1 and not ignores_case:
            return found[0]
        if found:
            remedy = f"did you mean {' or '.join(repr(self.names[j]) for j in found)}?"
        else:
            remedy = (
                self.other_basis(name) or self._levels_like(name) or f"its terms are {listed(self.names)}"
            )
        raise InputError(f"{quoted(name)} is not a term of the formula; {remedy}")

    def columns_named(self, names: Sequence[str]) -> list[int]:
        """Each name is a coefficient's, a term's such as `lot:x`, or that of a factor in some terms."""
        return [j for name in names for j in self._columns_of(name) or [self.column_named(name)]]

    def levels_named(self, name: str) -> list[int]:
        """The columns of a term with a categorical factor, such as `lot` or `lot:x`; else none."""
        if name in self.names or not any(
            each.strip(" `") in self.levels for each in [name, *name.split(":")]
        ):
            return []
        columns = self._columns_of(name)
        is_one_term = len({frozenset(part.variable for part in self.columns[j]) for j in columns}) == 1
        return columns if is_one_term else []

    def other_basis(self, name: str) -> str | None:
        """If a coefficient's name shows that its fit coded a factor in another way: how, and the remedy."""
        factors = [factor for each in self.factors_in.values() for factor in each]
        return other_basis(name, factors, self.levels)

    def _columns_of(self, name: str) -> list[int]:
        if name in self.names:
            return [self.names.index(name)]
        pieces = [name] if name in self.factors_in else [each.strip(" `") for each in name.split(":")]
        variables = {piece for piece in pieces if piece in self.levels}
        for piece in set(pieces) - variables:
            meant = self.spellings.read(piece)
            parts = [part for column in meant.columns for part in column if part.level is None]
            variables.add(parts[0].variable if len(parts) == 1 and not meant.ignores_case else piece)
        of_column = [{part.variable for part in column} for column in self.columns]
        return [j for j, own in enumerate(of_column) if own == variables] or [
            j for j, own in enumerate(of_column) if any(name in self.factors_in[each] for each in own)
        ]

    def _levels_like(self, name: str) -> str | None:
        factor = max((factor for factor in self.levels if name.startswith(factor)), key=len, default=None)
        own = [str(c[0]) for c in self.columns if len(c) == 1 and c[0].variable == factor]
        if not own or ":" in name:
            return None
        return (
            f"{factor} has {listed(own)}, and a level without a term is the baseline for these. From a fit "
            "with another baseline the numbers differ too, so do not rename them: list that level first"
        )
