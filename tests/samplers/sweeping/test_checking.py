"""Declarations with one planted fault each, and the product's own."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import samplers
from tests.samplers.blocked import ERROR, HIERARCHY, LOADINGS, MEASURED, log_terms, of_latents, prepare, summarize
from tests.samplers.slow import ALONE, SHARED, TREES, terms_of, with_tree

KEY = jax.random.key(0)
SLOW = with_tree(TREES["cheap"])


def changed(declared, **members):
    return SimpleNamespace(**vars(declared) | members)


def whole(position, error=ERROR):
    """HIERARCHY's density, with the modes of its second coordinates taken from its terms."""
    own = jnp.append(position["own"], 0).reshape(4, 2)
    mean, log_variance = position["shared"]
    misfits = MEASURED - own[:, 0] / 2 - mean - jnp.exp(log_variance / 2) * (LOADINGS @ position["latent"])
    modes = log_terms((0.0, own[:, 1]), 0.0)
    return modes.sum() - jnp.sum((misfits / error) ** 2) / 2 - sum(jnp.sum(x**2) for x in position.values()) / 2


def with_auxiliary(variance):
    """Each of two slow coordinates is measured as 3, through a hidden normal. Its exact draw has a variance of 1/2."""
    stage = SimpleNamespace(
        rounds=np.zeros(2, int),
        deciders=np.arange(2),
        draw=lambda key, earlier, settled, slow, *rest: (
            variance * (slow[:, 0] + 3) + variance**0.5 * jax.random.normal(key, (2,))
        ),
        terms=lambda hidden, slow, wanted: -((hidden - slow[:, 0]) ** 2) / 2,
    )
    slow = SimpleNamespace(
        labels=np.zeros((2, 1), int),
        blocks=np.arange(2),
        start=np.zeros((2, 1)),
        settle=lambda slow: slow[:, 0],
        select=jnp.where,
        stages=(stage,),
    )
    return SimpleNamespace(
        own=np.zeros((2, 0), int), shared=np.zeros(0, int), slow=slow, log_terms=lambda x, _: -((x[1] - 3) ** 2) / 4
    )


def with_stale(cache, point, wanted):
    """It reads group 0 from `settle`, though an earlier conditional has moved that."""
    return terms_of(point.own, point.slow.at[0].set(cache[0]))


STALE = ALONE._replace(
    deciders=np.array([-1, 0, -1, -1]), condition=lambda key, settled, *rest: settled, log_terms=with_stale
)
STAGED = with_auxiliary(0.5)


@pytest.mark.parametrize("blocks", [HIERARCHY, SLOW, STAGED], ids=["latents", "slow", "auxiliary"])
def test_right_declarations_pass(blocks):
    assert samplers.check(blocks, KEY, logdensity=whole if blocks is HIERARCHY else None) is None


(STAGE,) = STAGED.slow.stages
FAULTS = {
    "another block's": changed(HIERARCHY, summarize=lambda own: summarize(MEASURED, own.at[3].add(own[0]))),
    "latents.logdensity": changed(
        HIERARCHY, latents=changed(HIERARCHY.latents, logdensity=lambda *given: 1.05 * of_latents(*given))
    ),
    "slow.select": changed(SLOW, slow=SLOW.slow._replace(select=lambda taken, first, second: first)),
    "conditional 1 .*block 1": with_tree((SHARED, ALONE._replace(deciders=np.array([0, 0, 0, -1])))),
    "conditional 0 disagrees": with_auxiliary(0.8),
    "conditional 1 disagrees": with_tree(
        (ALONE, SHARED._replace(log_terms=lambda *given: SHARED.log_terms(*given) / 2))
    ),
    "conditional 2 disagrees": with_tree((SHARED, ALONE, STALE), start=np.array([[1.0], [1.0], [0], [0]])),
    "not finite": changed(HIERARCHY, prepare=lambda *given: jnp.nan * prepare(*given)),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named_and_no_other(words):
    with pytest.raises(ValueError, match=words) as raised:
        samplers.check(FAULTS[words], KEY)
    assert ";" not in str(raised.value)


def test_the_whole_density_is_compared():
    with pytest.raises(ValueError, match="logdensity is not the terms' sum"):
        samplers.check(HIERARCHY, KEY, logdensity=lambda position: whole(position, 1.2 * ERROR))


def renamed(declared, name, new):
    return SimpleNamespace(**{new if key == name else key: value for key, value in vars(declared).items()})


@pytest.mark.parametrize(
    ("blocks", "meant"),
    [
        (renamed(HIERARCHY, "summarize", "summarise"), "summarize"),
        (renamed(HIERARCHY, "latents", "latent"), "latents"),
        (renamed(HIERARCHY, "regions", "Regions"), "regions"),
        (changed(HIERARCHY, jumps=lambda *given: given[2:]), "jump"),
        (changed(HIERARCHY, latents=changed(HIERARCHY.latents, log_hiden=abs)), "log_hidden"),
        (changed(STAGED, slow=renamed(STAGED.slow, "stages", "stage")), "stages"),
    ],
)
def test_a_misspelt_member_is_refused(blocks, meant):
    with pytest.raises(ValueError, match=f"name it '{meant}'"):
        samplers.sweeps(KEY, blocks, progress=False)


def test_a_declaration_may_hold_its_data():
    assert samplers.check(changed(HIERARCHY, positions=np.ones((4, 3)), measured=MEASURED), KEY) is None
