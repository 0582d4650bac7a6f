"""The tree of books. A book is a path such as `equity/us`; every prefix is a node, and `total` is the root."""

from collections.abc import Iterable

ROOT = "total"


def lineage(book: str) -> list[str]:
    """The nodes that hold a book's positions, from the root down to the book."""
    parts = [] if book == ROOT else book.split("/")
    return [ROOT, *("/".join(parts[: depth + 1]) for depth in range(len(parts)))]


def tree_order(node: str) -> list[str]:
    """A sort key that puts each node just before its children."""
    return [] if node == ROOT else node.split("/")


def nodes_of(books: Iterable[str]) -> list[str]:
    """Every node above or at the books, in tree order. The root is there even without books."""
    return sorted({ROOT}.union(*(lineage(book) for book in books)), key=tree_order)
