/* The table of functions through which the library reaches the host's MPI. */
#include <stdlib.h>

#include "amrpoisson_mpi.h"

/* MPI counts in ints, so longer messages go in parts of this many bytes. */
#define PART ((int64_t)1 << 30)

static MPI_Comm comm_of(void *user) { return MPI_Comm_f2c((MPI_Fint)(intptr_t)user); }

static int exchange(int sends, int receives, const int *ranks, void *const *buffers, const int64_t *sizes, void *user) {
  enum { FEW = 64 };
  MPI_Request few[FEW];
  size_t parts = 0;
  for (int message = 0; message < sends + receives; message++) parts += (sizes[message] + PART - 1) / PART;
  MPI_Request *requests = parts <= FEW ? few : malloc(parts * sizeof *requests);
  if (!requests) return MPI_ERR_NO_MEM;

  /* The receives come last, and start first. */
  int started = 0, status = MPI_SUCCESS;
  for (int message = sends + receives - 1; message >= 0; message--) {
    for (int64_t done = 0; done < sizes[message] && status == MPI_SUCCESS; done += PART) {
      char *first = (char *)buffers[message] + done;
      const int bytes = (int)(sizes[message] - done < PART ? sizes[message] - done : PART);
      status = message < sends
                   ? MPI_Isend(first, bytes, MPI_BYTE, ranks[message], 0, comm_of(user), requests + started)
                   : MPI_Irecv(first, bytes, MPI_BYTE, ranks[message], 0, comm_of(user), requests + started);
      started += status == MPI_SUCCESS;
    }
  }
  for (int request = 0; request < started; request++) {
    /* After a failure the other end may never come, and the buffers are about to be freed. */
    if (status != MPI_SUCCESS) MPI_Cancel(requests + request);
    const int waited = MPI_Wait(requests + request, MPI_STATUS_IGNORE);
    status = status == MPI_SUCCESS ? waited : status;
  }
  if (requests != few) free(requests);
  return status;
}

static int reduce(int64_t count, void *words, MPI_Datatype type, MPI_Op operation, void *user) {
  int status = MPI_SUCCESS;
  for (int64_t done = 0; done < count && status == MPI_SUCCESS; done += PART / 8) {
    const int part = (int)(count - done < PART / 8 ? count - done : PART / 8);
    status = MPI_Allreduce(MPI_IN_PLACE, (char *)words + 8 * done, part, type, operation, comm_of(user));
  }
  return status;
}

static int sum(int64_t count, void *words, void *user) { return reduce(count, words, MPI_DOUBLE, MPI_SUM, user); }

/* Some MPIs compare unsigned integers as signed ones, so they travel as those, with the top bit turned over. */
static int max(int64_t count, void *words, void *user) {
  uint64_t *values = words;
  for (int64_t at = 0; at < count; at++) values[at] ^= (uint64_t)1 << 63;
  const int status = reduce(count, words, MPI_INT64_T, MPI_MAX, user);
  for (int64_t at = 0; at < count; at++) values[at] ^= (uint64_t)1 << 63;
  return status;
}

static int all_to_all(int64_t count, void *words, void *user) {
  (void)count;
  return MPI_Alltoall(MPI_IN_PLACE, 1, MPI_UINT64_T, words, 1, MPI_UINT64_T, comm_of(user));
}

static int is_running(void) {
  int has_started = 0, has_ended = 1;
  MPI_Initialized(&has_started);
  MPI_Finalized(&has_ended);
  return has_started && !has_ended;
}

static void release(void *user) {
  if (!is_running()) return;
  MPI_Comm comm = comm_of(user);
  MPI_Comm_free(&comm);
}

/* The library's own duplicate of a communicator. If there is none, the size is 0, which it refuses with a message. */
typedef struct {
  int rank, size;
  amrp_release release;
  void *user;
} duplicate;

static duplicate duplicate_of(MPI_Comm comm) {
  duplicate own = {0, 0, NULL, NULL};
  int is_inter = 1;
  MPI_Comm copy;
  if (is_running() && comm != MPI_COMM_NULL) MPI_Comm_test_inter(comm, &is_inter);
  if (is_inter || MPI_Comm_dup(comm, &copy) != MPI_SUCCESS) return own;
  MPI_Comm_set_errhandler(copy, MPI_ERRORS_RETURN);
  MPI_Comm_rank(copy, &own.rank);
  MPI_Comm_size(copy, &own.size);
  own.release = release;
  /* The Fortran handle fits in the pointer, so nothing is allocated that one rank could lack. */
  own.user = (void *)(intptr_t)MPI_Comm_c2f(copy);
  return own;
}

static MPI_Comm from_fortran(int comm) { return is_running() ? MPI_Comm_f2c((MPI_Fint)comm) : MPI_COMM_NULL; }

int amrp_mesh_set_mpi_comm(amrp_mesh *mesh, MPI_Comm comm) {
  const duplicate own = duplicate_of(comm);
  return amrp_mesh_set_communicator(mesh, own.rank, own.size, exchange, sum, max, all_to_all, own.release, own.user);
}

int amrp_mesh_set_mpi_fortran_comm(amrp_mesh* mesh, int comm) {
  return amrp_mesh_set_mpi_comm(mesh, from_fortran(comm));
}

int amrp_kick_set_mpi_comm(amrp_kick *kick, MPI_Comm comm) {
  const duplicate own = duplicate_of(comm);
  return amrp_kick_set_communicator(kick, own.rank, own.size, exchange, sum, max, all_to_all, own.release, own.user);
}

int amrp_kick_set_mpi_fortran_comm(amrp_kick* kick, int comm) {
  return amrp_kick_set_mpi_comm(kick, from_fortran(comm));
}

/* For Fortran 77, which needs no declaration. */
void amrp77_kick_set_mpi_comm_(const int64_t *kick, const int *comm, int *ierr);
void amrp77_kick_set_mpi_comm_(const int64_t *kick, const int *comm, int *ierr) {
  *ierr = amrp_kick_set_mpi_fortran_comm((amrp_kick *)(intptr_t)*kick, *comm);
}
