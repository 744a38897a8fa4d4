"""What can go wrong between a controller and a plant."""


class LinkError(Exception):
    """The link cannot be set up, or the plant gives no usable answer."""


class PlantError(LinkError):
    """The plant refuses a request. A server sends this as an error reply; a client raises it."""

    def __init__(self, code: str, message: str):
        super().__init__(message)
        self.code = code
