"""What a study's block asks of the stages."""

from rolandic.stream.settings import BiasSettings, GateSettings, SessionSettings
from rolandic.study.blocks import Block
from rolandic.study.plan import Study


def session_settings(study: Study, block: Block) -> SessionSettings:
    gating = study.gating
    return SessionSettings(
        events=study.events,
        trial_s=block.imagery_s if block.has_trials else None,
        gate=GateSettings(
            percentile=gating.percentile,
            history_s=gating.history_s,
            longest_wait_s=gating.longest_wait_s,
        ),
        bias=BiasSettings(adaptation=block.adapt, initial_trials=block.adapt_trials),
    )
