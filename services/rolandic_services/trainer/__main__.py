"""The trainer as a child of the hub."""

from rolandic_services.monitoring import Monitor
from rolandic_services.service import launch
from rolandic_services.trainer.service import Trainer

if __name__ == "__main__":
    given = launch()
    trainer = Trainer(given.home, given.broker)
    given.home.announce("trainer", metrics_url=Monitor(trainer.trouble).metrics_url)
    trainer.run(given.stop)
