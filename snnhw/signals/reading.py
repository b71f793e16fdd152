"""How the training files were read. A model keeps this, so that later files are read alike."""

from typing import Literal

from pydantic import Field, PositiveInt, model_validator

from snnhw.settings import Settings
from snnhw.signals.config import Colour, Resize, TimeUnit
from snnhw.signals.limits import MAX_FEATURES

LongLayout = Literal["events", "camera", "series"]


class Category(Settings):
    """A column that became a feature for each of its values, which is 1 where the row has it."""

    column: str
    first: int = Field(ge=0)  # the position of the first of these features
    values: tuple[str, ...] = Field(min_length=1)

    @property
    def features(self) -> range:
        return range(self.first, self.first + len(self.values))


class TableForm(Settings):
    """The columns of a table in which a recording has many rows."""

    layout: LongLayout
    sample: tuple[str, ...] = ()  # together they name the recording; none if it is the file
    time: str | None = None  # None: the rows of a series follow each other evenly
    columns: tuple[str, ...] = Field(min_length=1)  # the channel; x, y and polarity; or the sensors
    stacked: str | None = None  # the column that names each row's sensor, if there is one
    time_unit: TimeUnit | None = None  # of a series' time column
    from_first: bool = False  # whether the times of events count from a recording's first
    shape: tuple[PositiveInt, PositiveInt] | None = None  # a camera's height and width

    @model_validator(mode="after")
    def _check_columns(self) -> "TableForm":
        counts = {"events": (1,), "camera": (2, 3)}.get(self.layout)
        if counts and len(self.columns) not in counts:
            raise ValueError("columns must name the channel, or a camera's x, y and polarity")
        return self


class ImageForm(Settings):
    shape: tuple[PositiveInt, PositiveInt]  # height and width
    colour: Colour
    resize: Resize | None = None  # None: all training images had that shape

    @property
    def planes(self) -> int:
        return 3 if self.colour == "rgb" else 1

    @property
    def features(self) -> int:
        return self.shape[0] * self.shape[1] * self.planes

    @model_validator(mode="after")
    def _check_size(self) -> "ImageForm":
        if self.features > MAX_FEATURES:
            raise ValueError(f"an image of this shape is over the limit of {MAX_FEATURES:,} values")
        return self


class Reading(Settings):
    categories: tuple[Category, ...] = ()
    table: TableForm | None = None
    image: ImageForm | None = None

    @property
    def one_hot(self) -> list[int]:
        """The features that stand for categories."""
        return [feature for category in self.categories for feature in category.features]

    def differs_from(self, other: "Reading") -> str | None:
        """What gives a feature or a channel another meaning there, if anything does."""
        if self.categories != other.categories:
            return "categories"
        a, b = self.image, other.image
        if a and b and (a.shape, a.colour) != (b.shape, b.colour):
            return "size or colour of images"
        c, d = self.table, other.table
        if c and d and c.layout == d.layout == "camera" and c.shape != d.shape:
            return "camera's size"
        if c and d and c.layout == d.layout == "series" and c.columns != d.columns:
            return "sensors"
        return None
