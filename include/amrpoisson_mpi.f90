! amrpoisson on the ranks of an MPI program. Compile this file after amrpoisson.f90, and link amrpoisson_mpi.
module amrpoisson_mpi
  use amrpoisson
  implicit none
  private
  public :: amrp_set_mpi_comm, amrp_mesh_set_mpi_fortran_comm, amrp_kick_set_mpi_fortran_comm

  ! By the rules for bind(C) this is the type of mpi_f08, so the module needs none of MPI's.
  type, bind(C) :: MPI_Comm
    integer(c_int) :: MPI_VAL
  end type

  ! call amrp_set_mpi_comm(mesh or kick, comm, ierr), with an integer or a type(MPI_Comm). See amrpoisson_mpi.h.
  interface amrp_set_mpi_comm
    module procedure set_integer, set_handle, set_kick_integer, set_kick_handle
  end interface

  interface
    function amrp_mesh_set_mpi_fortran_comm(mesh, comm) bind(C)
      import
      integer(c_int) :: amrp_mesh_set_mpi_fortran_comm
      type(c_ptr), value :: mesh
      integer(c_int), value :: comm
    end function
    function amrp_kick_set_mpi_fortran_comm(kick, comm) bind(C)
      import
      integer(c_int) :: amrp_kick_set_mpi_fortran_comm
      type(c_ptr), value :: kick
      integer(c_int), value :: comm
    end function
  end interface

contains

  subroutine set_integer(mesh, comm, ierr)
    type(amrp_mesh), intent(in) :: mesh
    integer, intent(in) :: comm
    integer, intent(out) :: ierr
    ierr = amrp_mesh_set_mpi_fortran_comm(mesh%ptr, int(comm, c_int))
  end subroutine

  subroutine set_handle(mesh, comm, ierr)
    type(amrp_mesh), intent(in) :: mesh
    type(MPI_Comm), intent(in) :: comm
    integer, intent(out) :: ierr
    ierr = amrp_mesh_set_mpi_fortran_comm(mesh%ptr, comm%MPI_VAL)
  end subroutine

  subroutine set_kick_integer(kick, comm, ierr)
    type(amrp_kick), intent(in) :: kick
    integer, intent(in) :: comm
    integer, intent(out) :: ierr
    ierr = amrp_kick_set_mpi_fortran_comm(kick%ptr, int(comm, c_int))
  end subroutine

  subroutine set_kick_handle(kick, comm, ierr)
    type(amrp_kick), intent(in) :: kick
    type(MPI_Comm), intent(in) :: comm
    integer, intent(out) :: ierr
    ierr = amrp_kick_set_mpi_fortran_comm(kick%ptr, comm%MPI_VAL)
  end subroutine
end module
