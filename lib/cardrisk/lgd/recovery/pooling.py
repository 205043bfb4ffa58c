"""Sum thin issuers into one. A rate on a few charge-offs is mostly noise, and their sum's is not."""

import pandas as pd

from cardrisk import months
from cardrisk.lgd.recovery.settings import RecoveryModelSettings

POOL = "other issuers"
AMOUNTS = ["charge_offs", "recoveries"]


def issuer_sizes(
    flows: pd.DataFrame, settings: RecoveryModelSettings, until: int | None = None
) -> pd.DataFrame:
    """Each `issuer`, its `charge_offs` in the fit window up to a month, its `share`, and what it is `fitted_as`."""
    ends = flows["quarter_end"].map(months.index)
    wanted = [end for end in ends.unique() if settings.covers(end, 3) and (until is None or end <= until)]
    counted = flows["charge_offs"].where(ends.isin(wanted) & flows["recoveries"].notna())
    sizes = counted.groupby(flows["issuer"]).sum().clip(lower=0).reset_index()
    share = sizes["charge_offs"] / sizes["charge_offs"].sum()
    thin = share < settings.thin_share
    sizes = sizes.assign(share=share, fitted_as=sizes["issuer"].mask(thin & (thin.sum() > 1), POOL))
    return sizes.sort_values(["charge_offs", "issuer"], ascending=[False, True], ignore_index=True)


def pooled(flows: pd.DataFrame, settings: RecoveryModelSettings, until: int | None = None) -> pd.DataFrame:
    """The flows with thin issuers as one. A quarter of the pool sums the members whose two flows are known."""
    sizes = issuer_sizes(flows, settings, until)
    thin = flows["issuer"].isin(sizes.loc[sizes["fitted_as"] == POOL, "issuer"])
    if not thin.any():
        return flows
    known = flows.loc[thin, AMOUNTS].dropna().reindex(flows.index[thin])
    pool = known.groupby(flows["quarter_end"]).sum(min_count=1).reset_index().assign(issuer=POOL)
    return pd.concat([flows[~thin], pool], ignore_index=True)
