"""Splitting points into instances, and joining those, must give each what it would have alone."""

import io
import pickle
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import stochjax as sj
from stochjax.device.encoding import Precision, encode
from stochjax.io.nodes import Rows
from stochjax.points.extent import Extent
from stochjax.points.instances import Instances, kind_of
from stochjax.segments import Segments, pick
from tests.cases.generated import MODELS, NETWORKS, OBJECTIVES, random_instance

RNG = np.random.default_rng(0)


def assert_same(found, wanted):
    for name in {field.name for field in fields(sj.Points)} - {"space", "_memo", "given_sites"}:
        np.testing.assert_equal(getattr(found, name), getattr(wanted, name), name)
    sites = (np.arange(len(one.space)) if one.given_sites is None else one.given_sites for one in (found, wanted))
    assert np.array_equal(*sites) and found.fingerprint == wanted.fingerprint


@pytest.mark.parametrize(
    "make",
    [
        sj.existential,
        lambda x, p: sj.gaussian(x, x[:, 0] * (x[:, 1] > 0.5) / 2, p, "haversine"),
        lambda x, p: sj.uniform(np.tile(x, 3), half_width=np.tile(x, 3), p=p),
        lambda x, p: sj.gaussian(np.tile(x, 3), cov=np.eye(6) + 1, p=p),
        lambda x, p: sj.existential(np.abs(x[:, :1] - x[:, 0]), p, "precomputed"),
    ],
)
def test_an_instance_of_a_split_is_what_its_own_nodes_would_make(make):
    sites, p, labels = RNG.random((60, 2)), RNG.random(60) * (RNG.random(60) < 0.7), RNG.integers(0, 25, 60)
    split = make(sites, p).split(labels)
    assert list(split) == list(dict.fromkeys(labels.tolist())) and len(split) < 26
    for label, points in split.items():
        assert_same(points, make(sites[labels == label], p[labels == label]))
        assert_same(pickle.loads(pickle.dumps(points)), points)


def test_a_split_of_shared_sites_is_read_only_and_keeps_their_numbers():
    table = np.array([[0.5, 0.5, 0, 0], [0, 0, 0.25, 0.75], [0, 1, 0, 0], [0, 0.5, 0, 0.5]])
    split = sj.locational([0, 1, 4, 9], table).split(pd.Series(["a", "b", "a", "b"]))
    assert [result.value for result in sj.estimate_many(split, sj.MST())] == [0.5, 4]
    assert split["b"].given_sites.tolist() == [1, 2, 3] and "c" not in split and "2 instances" in repr(split)
    with pytest.raises(TypeError):
        split["c"] = split["a"]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ([1, 2], "2 labels"),
        ("abc", "0 labels"),
        (3, "flat list"),
        ([[1], [2], [3]], "flat list"),
        ([1, None, 1], r"labels\[1\] is None"),
        (np.array([1, 2, np.nan]), r"labels\[2\] is nan"),
        (pd.array(["a", None, "b"]), r"labels\[1\] is"),
    ],
)
def test_bad_labels(labels, cause):
    with pytest.raises(sj.InputError, match=cause):
        sj.existential([0, 1, 2], 0.5).split(labels)


@pytest.mark.parametrize("flags", [{}, {"sigma": "s"}, {"radius": "s"}, {"node": "id", "remainder": "normalize"}])
def test_groups_that_are_built_together_equal_those_built_alone(flags, monkeypatch):
    p = RNG.integers("node" in flags, 5, 900) / 4
    rows = (f"{RNG.integers(300)},n{RNG.integers(9)},{RNG.random()},{RNG.random()},{p[i]},{i % 2}" for i in range(900))
    text = "\n".join(["g,id,x,y,p,s", *rows, "last,n1,,0,1,1", "last,n2,0,0,1,1"])
    together = sj.read(io.StringIO(text), group="g", missing="drop", **flags)
    monkeypatch.setattr(Rows, "together", lambda *_: None)
    alone = sj.read(io.StringIO(text), group="g", missing="drop", **flags)
    assert list(together) == list(alone) and sum(one.chance.base is not None for one in together.values()) >= 256
    for label, points in together.items():
        assert_same(points, alone[label])


def test_segments_with_empty_ones_among_them():
    own, values = Segments.of([0, 2, 0, 3, 0]), np.array([4.0, 1, 5, 9, 2])
    assert own.sum(values).tolist() == [0, 5, 0, 16, 0] and own.order(values).tolist() == [1, 0, 4, 2, 3]
    assert own.places(np.array([3, 0, 1])).tolist() == [2, 3, 4, 0, 1] and own.padded(values, 3)[1].tolist() == [
        4,
        1,
        0,
    ]


def members_of(model, space):
    if model in MODELS:
        members = [random_instance(seed, model, space, harsh=seed % 2).points for seed in range(12)]
    else:
        sizes, metric, make = RNG.integers(1, 17, 12), space.replace("plane", "euclidean"), getattr(sj, model)
        scales = 10 ** RNG.uniform(-6, 1, 12)
        members = [
            make(RNG.random((n, 2)) * scale, RNG.random(n) * scale, np.minimum(2 * RNG.random(n), 1), metric)
            for n, scale in zip(sizes, scales, strict=True)
        ]
    return [member for member in members if kind_of(member) == kind_of(members[0])]


@pytest.mark.parametrize("space", ["plane", "chebyshev", "manhattan", "haversine"])
@pytest.mark.parametrize("model", [*MODELS, "gaussian", "uniform"])
def test_joined_instances_get_the_bounds_that_each_has_alone(model, space):
    def bounds(points):
        yield from (objective.ceiling(points) for objective in (*OBJECTIVES, *NETWORKS))
        yield from (*points.chance_of_count(3), Extent.of(points).tail, points.least_log_chance)
        for precision in (Precision(), Precision(True, True)):
            yield from encode(points, precision).rounding
        for objective in (sj.Pairs(1), sj.Isolated(1), sj.NeighborGraph()) * (not points.is_continuous):
            yield objective.closed_form(points).build()[0]

    members = members_of(model, space)
    joined, wanted = Instances.joined(members), np.transpose([list(bounds(member)) for member in members])
    found = [pick(bound, np.arange(len(members))) for bound in bounds(joined)]
    np.testing.assert_allclose(found, wanted, rtol=1e-9)
    assert len(members) > 4 and joined.fingerprints == [member.fingerprint for member in members]
    assert joined.member(3).fingerprint == members[3].fingerprint
