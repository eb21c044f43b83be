"""The `url` of a database, whose password is never written out."""

import hashlib
import os
import re
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import quote

from pydantic import PlainSerializer, PlainValidator, model_validator

from casecrossover.errors import StudyError
from casecrossover.study.keys import Section, key

MASK = "***"
_SCHEME = re.compile(r"(postgres|postgresql|sqlite)(\+\w+)?://", re.IGNORECASE)
_VARIABLE = re.compile(r"\$\{(\w+)\}")
# Both take as much as they can, since a password is often typed with its @ or & unescaped.
_AFTER_USER = re.compile(r"^([^:]*://[^:/?]*:|\$\{\w+\}:)(.+)(?=@)", re.DOTALL)
_AS_OPTION = re.compile(r"((?:password|pwd|secret)=)(.+?)(?=&[a-z_]+=|\Z)", re.DOTALL | re.IGNORECASE)
_FORMS = 'Write "postgresql://user@host/database" or "sqlite:///file"'


class Url:
    """As text it has its password masked, and its `${NAME}` as written."""

    def __init__(self, written: str) -> None:
        self.written = written

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Url) and self.written == other.written

    def __hash__(self) -> int:
        return hash(self.written)

    def __str__(self) -> str:
        def masked(found: re.Match[str]) -> str:
            return found[0] if _VARIABLE.fullmatch(found[2]) else found[1] + MASK

        if self.written.lower().startswith("sqlite"):
            return self.written
        return _AFTER_USER.sub(masked, _AS_OPTION.sub(masked, self.written), count=1)

    def __repr__(self) -> str:
        return repr(str(self))

    def revealed(self) -> str:
        """For the driver alone: with its password, and the values of its environment variables."""

        def value(found: re.Match[str]) -> str:
            if not os.environ.get(found[1]):
                raise StudyError(f"{self}: the environment variable {found[1]} is not set. Set it.")
            before, after = self.written[: found.start()], self.written[found.end() :]
            is_password = before.endswith("password=") or (before.endswith(":") and after.startswith("@"))
            return quote(os.environ[found[1]], safe="") if is_password else os.environ[found[1]]

        text = _VARIABLE.sub(value, self.written)
        if not (scheme := _SCHEME.match(text)):
            raise StudyError(f"{self}: this is no PostgreSQL or SQLite url. {_FORMS}.")
        return f"{scheme[1].lower()}://{text[scheme.end() :]}"

    def digest(self) -> str | None:
        """Of the server and the database that it names now, or None while a variable is not set."""
        try:
            place = re.sub(r"//[^/?]*@", "//", str(Url(self.revealed())), count=1)
        except StudyError:
            return None
        return hashlib.sha256(place.encode()).hexdigest()[:16]

    def sqlite_file(self, base: Path) -> Path | None:
        """The file of a sqlite:// url. After three slashes, tools write relative and absolute paths alike."""
        scheme, _, path = self.revealed().partition("://")
        if scheme != "sqlite":
            return None
        readings = [base / path.removeprefix("/"), base / path]
        existing = {reading.resolve() for reading in readings if reading.is_file()}
        if len(existing) > 1:
            raise StudyError(
                f"{self}: this could be {readings[0]} or {readings[1]}. Give the file as `path`."
            )
        return next((reading for reading in readings if reading.is_file()), readings[0])


def _url(value: object) -> Url:
    if isinstance(value, Url):
        return value
    if not isinstance(value, str) or "\0" in value or not (_SCHEME.match(value) or _VARIABLE.match(value)):
        raise ValueError(f"only PostgreSQL and SQLite are read. {_FORMS}, or export the table as Parquet")
    return Url(value)


# A dump for Python keeps the object, so that a study can be copied. One for JSON has the masked text.
UrlKey = Annotated[
    Url,
    PlainValidator(_url, json_schema_input_type=str),
    PlainSerializer(lambda url, info: str(url) if info.mode_is_json() else url),
]


class _Connected(Section):
    url: UrlKey | None = key(
        None,
        "A database in place of `path`: `postgresql://user@host/database` or `sqlite:///file`. `${NAME}` is "
        "an environment variable.",
    )

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        path = getattr(self, "path", None) or []
        if path and self.url:
            raise ValueError("path and url cannot be combined. Keep one")
        if any(_SCHEME.match(text) for text in ([path] if isinstance(path, str) else path)):
            raise ValueError('a database is not a path. Give it as url = "..."')
        return self

    def located(self, base: Path) -> Self:
        """Internal: with the file of a sqlite:// url taken as relative to `base`."""
        if self.url is None or _VARIABLE.search(self.url.written) or not (file := self.url.sqlite_file(base)):
            return self
        return self.changed(url=Url(f"sqlite:///{file}"))


class InDatabase(_Connected):
    """The keys of [data.TABLE] for a table in a database."""


class CdmInDatabase(_Connected):
    """The keys of `omop` for a CDM in a database."""

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if not self.url and not getattr(self, "path", None):
            raise ValueError("the CDM has no place. Give its path, or the url of its database")
        return self
