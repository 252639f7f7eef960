"""The general code for a family without fast routes of its own."""

from surrogates.protocol import Array, Information, SlopeInformation
from surrogates.response import Response


class Summed(Response):
    """A count whose exact Q is a sum over outcomes, and whose likelihood is written once, for kernels."""

    def log_likelihood(self, y: Array, nu: Array, order: int) -> list[Array]:
        from surrogates.likelihood.terms import terms_at

        return list(terms_at(self.compiled_likelihood(), y, nu)[: order + 1])

    def exact(self, accuracy: float) -> Information:
        from surrogates.exact.halves import SplitEnumeration

        return SplitEnumeration(self, accuracy)

    def exact_joint(self, accuracy: float) -> Information:
        from surrogates.exact.halves import SplitEnumeration

        return SplitEnumeration(self, accuracy, is_joint=True)

    def exact_with_slopes(self, accuracy: float, is_joint: bool) -> SlopeInformation:
        from surrogates.exact.halves import SplitEnumerationWithSlopes

        if not self.is_bounded:
            return super().exact_with_slopes(accuracy, is_joint)
        return SplitEnumerationWithSlopes(self, accuracy, is_joint)
