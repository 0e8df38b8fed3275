from sklearn.gaussian_process import GaussianProcessRegressor


def fixed(kernel, points, y):
    return GaussianProcessRegressor(kernel, alpha=1e-9, optimizer=None, normalize_y=True).fit(
        points, y
    )
