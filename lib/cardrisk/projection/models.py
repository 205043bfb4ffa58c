"""The fitted models that a projection rests on."""

from dataclasses import dataclass

from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.estimation.formula import forced_categorical
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import Macro
from cardrisk.modelling.saved import require_same_definition
from cardrisk.projection.cells import Grid
from cardrisk.transition.model import TransitionModel


@dataclass(frozen=True)
class Models:
    transition: TransitionModel
    #: Only the paper's method has these. Without them, credit lines are moved between the cells.
    ratios: BalanceRatioModel | None
    lgd: LgdModel

    def __post_init__(self) -> None:
        require_same_definition(*self._of_accounts, self.lgd)

    @property
    def _of_accounts(self) -> list[TransitionModel | BalanceRatioModel]:
        return [self.transition, *([self.ratios] if self.ratios else [])]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for model in self._of_accounts for name in model.variables))

    @property
    def grid(self) -> Grid:
        codes = {name for model in self._of_accounts for name in forced_categorical(model.formula)}
        return Grid(self.variables, self.transition.panel, codes, lines=self.ratios is None)

    def macro_used(self, macro: Macro) -> Macro:
        return macro.only([*self.variables, *self.lgd.macro_series])
