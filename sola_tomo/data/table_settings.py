"""How a study's settings name its delay tables."""

from sola_tomo.settings import Words

DelayTables = Words
