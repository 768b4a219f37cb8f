"""How the time and memory of `inka` grow with nside and with the number of tracers."""

from common import arguments, measure, our_covariance, paper_info, prepare, tomography

BANDS = {"bandpowers": {"lmin": 20, "count": 20, "spacing": "log"}, "scale_cuts": None}


def weighted(path):
    """Weights on top of the masks, as real ones have: a binary mask would be its own square."""
    import numpy as np

    plain = np.load(path, allow_pickle=True).item()
    for mask in {id(mask): mask for mask, _, _ in plain["fields"].values()}.values():
        mask *= np.linspace(1, 2, mask.size)
    np.save(path, plain)


def report(label, info):
    path = prepare(info)
    measure(weighted, path)
    (matrix, seconds, transforms), memory = measure(our_covariance, path, "inka")
    print(
        f"| {label} | {len(matrix)} | {seconds:.1f} s | "
        f"{transforms / seconds:.0%} | {memory:.2f} GB |",
        flush=True,
    )


def main():
    masks = arguments(__doc__).masks
    print("| survey | points | time | in transforms | memory |")
    for nside in (256, 512, 1024, 2048):
        report(f"two bins, nside {nside}", paper_info(masks, nside=nside, **BANDS))
    for bins, nside in ((1, 512), (3, 512), (5, 512), (5, 1024)):
        info = paper_info(None, nside=nside, tracers=tomography(bins), **BANDS)
        report(f"{bins} + {bins} bins, nside {nside}", info)


if __name__ == "__main__":
    main()
