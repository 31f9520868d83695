"""The figures that the paper prints for slice 91 (arXiv:2510.14646), as CSF, GM, WM."""

METRICS = ("jaccard", "sensitivity", "specificity", "dice")

PUBLISHED = {
    (5, 0): {
        "MICO": {
            "jaccard": (0.831, 0.721, 0.841),
            "sensitivity": (0.913, 0.833, 0.906),
            "specificity": (0.992, 0.965, 0.975),
            "dice": (0.908, 0.838, 0.913),
        },
        "TVMICO": {
            "jaccard": (0.848, 0.846, 0.926),
            "sensitivity": (0.914, 0.923, 0.965),
            "specificity": (0.994, 0.980, 0.987),
            "dice": (0.918, 0.917, 0.962),
        },
        "SegMIC2T": {
            "jaccard": (0.862, 0.844, 0.939),
            "sensitivity": (0.924, 0.918, 0.960),
            "specificity": (0.994, 0.980, 0.993),
            "dice": (0.926, 0.916, 0.969),
        },
    },
    (7, 20): {
        "MICO": {
            "jaccard": (0.753, 0.606, 0.756),
            "sensitivity": (0.875, 0.753, 0.847),
            "specificity": (0.987, 0.946, 0.962),
            "dice": (0.859, 0.755, 0.861),
        },
        "TVMICO": {
            "jaccard": (0.825, 0.828, 0.914),
            "sensitivity": (0.902, 0.912, 0.960),
            "specificity": (0.992, 0.978, 0.984),
            "dice": (0.904, 0.906, 0.955),
        },
        "SegMIC2T": {
            "jaccard": (0.844, 0.803, 0.904),
            "sensitivity": (0.924, 0.907, 0.926),
            "specificity": (0.992, 0.971, 0.992),
            "dice": (0.916, 0.891, 0.949),
        },
    },
    (9, 40): {
        "MICO": {
            "jaccard": (0.642, 0.511, 0.675),
            "sensitivity": (0.822, 0.691, 0.766),
            "specificity": (0.977, 0.922, 0.957),
            "dice": (0.782, 0.677, 0.806),
        },
        "TVMICO": {
            "jaccard": (0.758, 0.801, 0.899),
            "sensitivity": (0.862, 0.894, 0.953),
            "specificity": (0.989, 0.974, 0.981),
            "dice": (0.862, 0.889, 0.947),
        },
        "SegMIC2T": {
            "jaccard": (0.832, 0.781, 0.896),
            "sensitivity": (0.909, 0.864, 0.946),
            "specificity": (0.992, 0.976, 0.982),
            "dice": (0.908, 0.877, 0.945),
        },
    },
}
