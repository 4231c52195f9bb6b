"""The part of ``mpi4py.MPI`` that a job of one rank uses, for machines that have no MPI."""


class Comm:
    """With one rank, a reduction or a broadcast has nothing to do."""

    rank, size = 0, 1

    def allreduce[T](self, value: T, op: object = None) -> T:
        return value

    def allgather[T](self, value: T) -> list[T]:
        return [value]

    def bcast[T](self, value: T) -> T:
        return value

    def Allreduce(self, in_place: object, values: object) -> None:
        pass

    def Bcast(self, values: object, root: int) -> None:
        pass


Intracomm = Comm
COMM_WORLD = COMM_SELF = Comm()
COMM_NULL = IN_PLACE = LAND = LOR = MAX = MIN = None
