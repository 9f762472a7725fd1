from tests.exports import export, exports  # noqa: F401 - fixtures
