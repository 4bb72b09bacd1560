"""Opening the database, and bringing it to this release's schema."""

import os
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Engine, create_engine
from sqlalchemy.exc import SQLAlchemyError

from rolandic.errors import FormatError, SettingError
from rolandic_services.home import Home

URL_VARIABLE = "ROLANDIC_DATABASE_URL"


def database_url(home: Home) -> str:
    own = f"sqlite:///{(home.folder('coordinator') / 'study.db').as_posix()}"
    return os.environ.get(URL_VARIABLE) or own


def open_database(url: str) -> Engine:
    config = Config()
    config.set_main_option(
        "script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%")
    )
    try:
        engine = create_engine(url, pool_pre_ping=True)
        with engine.begin() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    except CommandError as error:
        engine.dispose()
        raise FormatError(
            f"The study's database is from a newer Rolandic ({error}).", "Upgrade this one."
        ) from error
    except (SQLAlchemyError, ImportError) as error:
        raise SettingError(
            f"Cannot open the study's database ({str(error).splitlines()[0]}).",
            f"Check {URL_VARIABLE}. PostgreSQL needs the extra: pip install '.[postgresql]'.",
        ) from error
    return engine
