"""VaR and ES with every share, on lattices, by FFT.

Given their states the risks are independent, so the total's transform is a mixture of products. Let ``states[j, s]``
hold the masses of risk ``j`` in state ``s`` on the points ``x``, and let the rows of ``outcomes`` be the joint states,
with probabilities ``weights``. Then ES and its shares (Cossette, Marceau, Mutti and Semeraro) are::

    spectra, sized = rfft(states, n), rfft(states * x, n)
    chosen, chosen_sized = spectra[risks, outcomes], sized[risks, outcomes]
    masses = irfft(weights @ chosen.prod(axis=1))
    allocated = irfft(np.tensordot(weights, products_of_the_others(chosen) * chosen_sized, 1))
    shares = allocated @ tail_weights(masses, level) + excess_above_the_caps / (1 - level)

This package is those lines, with a choice of lattice and an error. The others' product is the whole one divided by the
risk's own transform, which is kept away from 0. And the last ``irfft`` is saved: by Parseval's identity the shares are
inner products of the transforms with that of the weights. In the order of the work:

    truncation.py       truncate      cap each risk where it takes the total past the quantile on its own
    discretisation.py   discretise    round each risk's states to a lattice, keeping their means (margins/discretise.py)
    lattice.py          transform     the FFT of each state (fourier/transformer.py)
    scheme.py           mix, invert   the rule mixes the products; ``allocate`` gives the shares
    read_off.py         read off      VaR and ES, each with the weights that allocate it; then ``shares.py``
    rounding_error.py                 the error that one lattice shows of itself
    refinement.py       refine        halve the step until the answers agree

``lattice_sequence.py`` does the first three for ever finer steps, and ``figures.py`` the rest: start there. A measure
on one scheme is a ``Row``, all rows with their shares are a ``Reading``, the readings of successive schemes are
``Refined``, and each measure of that is a ``MeasureEstimate``. ``points.py`` reads quantiles and premiums off masses,
and ``tilted.py`` serves the far tail.

An ordinary book comes here from ``var_and_es.py``, and gets its lattices through ``schemes/choice.py``.
"""
