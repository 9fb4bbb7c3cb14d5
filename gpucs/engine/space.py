"""What a nest is, and how it flies, crosses and mutates."""

from abc import ABC, abstractmethod

from torch import Tensor

from gpucs.engine.streams import Random


class Space(ABC):
    """The moves that DMQL-CS and IGA are written in. Nests are [runs, N, dim]; every move returns valid nests."""

    dim: int
    size = 0  # how many values a gene can take, where they can be counted

    @abstractmethod
    def sample(self, count: int, random: Random) -> Tensor:
        """`count` random nests for each run."""

    @abstractmethod
    def distance(self, nests: Tensor, best: Tensor) -> Tensor:
        """[runs, N]: how far each nest is from `best` [runs, 1, dim]."""

    @abstractmethod
    def similarity(self, nests: Tensor) -> Tensor:
        """[runs, N, N]: the share of genes that two nests have in common."""

    @abstractmethod
    def fly(self, nests: Tensor, best: Tensor, steps: Tensor) -> Tensor:
        """A flight by `steps`, the step size times Lévy noise. The others broadcast to it; it may be overwritten."""

    @abstractmethod
    def splice(self, nests: Tensor, donors: Tensor, genes: Tensor) -> Tensor:
        """Take the donor's genes where the mask `genes` holds."""

    @abstractmethod
    def redraw(self, nests: Tensor, random: Random) -> Tensor:
        """Mutation: replace genes with random ones."""

    def swap_genes(self, nests: Tensor, random: Random) -> Tensor:
        """The paper's literal mutation."""
        positions = random.integers(self.dim, nests.shape[1], 2)
        return nests.scatter(-1, positions, nests.gather(-1, positions.flip(-1)))

    @abstractmethod
    def walk(self, nests: Tensor, first: Tensor, second: Tensor, genes: Tensor, random: Random) -> Tensor:
        """Move the masked genes along the difference of two other nests (Eq. 7)."""

    def cross(self, nests: Tensor, partners: Tensor, genes: Tensor, random: Random) -> Tensor:
        """DMQL-CS's crossover. A space that knows which genes belong together may choose its own."""
        return self.splice(nests, partners, genes)

    def improve(self, children: Tensor, parents: Tensor, random: Random) -> Tensor:
        """The paper's "enumeration" after crossover and mutation. Only sets of sites have one."""
        return children
