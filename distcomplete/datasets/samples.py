"""Small, seeded tables for the demo."""

from __future__ import annotations

import numpy as np
import pandas as pd

GENRES = np.array(["Comedy", "Crime", "Drama", "Horror", "Romance", "Western"])


def films(users: int = 600, count: int = 300) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Timed ratings and titles, in MovieLens's form. People watch the genres they like."""
    random = np.random.default_rng(0)
    genre, appeal = random.integers(len(GENRES), size=count), random.normal(size=count)
    liking = random.normal(size=(users, len(GENRES)))[:, genre]
    user, film = np.nonzero(1.5 * liking + 0.7 * appeal + random.normal(size=liking.shape) > 2.3)
    stars = 2.5 + 0.7 * liking[user, film] + 0.3 * appeal[film] + random.normal(0, 0.5, len(user))
    stars = (2 * stars).round().clip(1, 10) / 2
    years, ids = random.integers(1950, 2020, count), np.arange(1, count + 1)
    titles = [f"{GENRES[genre[k]]} no. {ids[k]} ({years[k]})" for k in range(count)]
    times = 1_600_000_000 + random.integers(2 * 365 * 86_400, size=len(user))
    ratings = {"userId": user + 1, "movieId": ids[film], "rating": stars, "timestamp": times}
    return (
        pd.DataFrame(ratings),
        pd.DataFrame({"movieId": ids, "title": titles, "genres": GENRES[genre]}),
    )


def patients(rows: int = 400) -> pd.DataFrame:
    """Numbers and a category that depend on one another, with a tenth of the cells empty."""
    random = np.random.default_rng(0)
    age = random.uniform(20, 85, rows)
    pressure = 100 + 0.6 * age + random.normal(0, 4, rows)
    pulse = 60 + (age - 45) ** 2 / 50 + random.normal(0, 2, rows)
    work = np.where(age > 65, "retired", "employed")
    table = pd.DataFrame({"age": age, "pressure": pressure, "pulse": pulse, "work": work}).round(1)
    return table.mask(random.random(table.shape) < 0.1)
