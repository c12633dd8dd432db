/*
 * amrpoisson on the ranks of an MPI program. Link amrpoisson_mpi, which is compiled with your MPI, beside amrpoisson.
 *
 * The library calls MPI only on the thread that calls it, so MPI_THREAD_FUNNELED is enough.
 */
#ifndef AMRPOISSON_MPI_H
#define AMRPOISSON_MPI_H

#include <mpi.h>

#include "amrpoisson.h"

#ifdef __cplusplus
extern "C" {
#endif

/**
 * Collective. Spreads a mesh of patches, not yet finalized, over the ranks of a communicator.
 *
 * Each rank then adds only its own patches, on any level, and may have none. Patches that the library makes are shared
 * out evenly: those of regions and tags, and level 0 if no rank adds to it. Patch numbers are each rank's own.
 *
 * The library works on a duplicate of the communicator, and frees that with the last handle on the mesh.
 */
int amrp_mesh_set_mpi_comm(amrp_mesh *mesh, MPI_Comm comm);

/**
 * The same for a Fortran handle.
 */
int amrp_mesh_set_mpi_fortran_comm(amrp_mesh *mesh, int comm);

/**
 * Collective. Makes a kick's bunch that of all ranks of a communicator. Each passes only its own particles, which may
 * be anywhere. The library works on a duplicate of the communicator, and frees that with the kick.
 */
int amrp_kick_set_mpi_comm(amrp_kick *kick, MPI_Comm comm);

/**
 * The same for a Fortran handle.
 */
int amrp_kick_set_mpi_fortran_comm(amrp_kick *kick, int comm);

#ifdef __cplusplus
}
#endif

#endif
