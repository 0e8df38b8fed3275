"""How a fitted model finds the code that writes it to a file, which lies in a layer above."""

import os


class HandedOn:
    """A model that can outlive its process."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as plain JSON, which `load` reads in any later release.

        The file holds the runs, the inputs' names and region, and the model's stated error.

        Parameters
        ----------
        path
            The file to write, such as "wing.json". An existing one is replaced.
        """
        from gp_planning._stored.writing import save

        save(self, path)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the model's predictions as one C99 file or an ONNX model, which needs no Python.

        Parameters
        ----------
        path
            The file to write, whose name ends in ".c" or ".onnx". "wing.c" defines
            `void wing_predict(const double *x, double *y)`. An existing file is replaced.
        """
        from gp_planning._stored.writing import export

        export(self, path)
