"""Models from MLflow, fetched in the background so that no session waits for another's."""

from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from typing import TYPE_CHECKING

from rolandic.models.model import Model
from rolandic_services.home import Home

if TYPE_CHECKING:
    from rolandic.models.registry import Registry


class ModelShelf:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._pool = ThreadPoolExecutor(1, "models")

    @cached_property
    def _registry(self) -> "Registry":
        # MLflow takes seconds to import, which a hub without a study need not spend.
        from rolandic.models.registry import Registry

        return Registry(self._home.folder("mlflow"))

    def fetch(self, subject: str, version: int | None = None) -> Future[Model | None]:
        """That version or the latest; None if the participant has no model."""

        def load() -> Model | None:
            if not self._registry.has(subject):
                return None
            return self._registry.load(f"{subject}:{version}" if version else subject)

        return self._pool.submit(load)
