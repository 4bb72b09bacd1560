"""The recorder as a child of the hub."""

from rolandic_services.monitoring import Monitor
from rolandic_services.recorder.service import Recorder
from rolandic_services.service import launch

if __name__ == "__main__":
    given = launch()
    recorder = Recorder(given.home, given.broker)
    given.home.announce("recorder", metrics_url=Monitor(recorder.trouble).metrics_url)
    recorder.run(given.stop)
