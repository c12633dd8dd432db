! The integer handle of the module mpi, on a part of the world, with a level that the library shares out.
program fortran_mpi
  use mpi
  use amrpoisson
  use amrpoisson_mpi
  implicit none
  external :: amrp77_kick_set_mpi_comm
  type(amrp_mesh) :: mesh
  type(amrp_field) :: rho, phi
  type(amrp_solver) :: solver
  type(amrp_kick) :: kick
  real(c_double) :: ez(1)
  integer :: ierr, rank, half, size
  integer(c_int) :: owners(3)
  real(c_double) :: integral

  call MPI_Init(ierr)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, ierr)
  call MPI_Comm_split(MPI_COMM_WORLD, mod(rank, 2), rank, half, ierr)
  call MPI_Comm_size(half, size, ierr)

  call mesh%create([0d0, 0d0], [1d0, 2d0], [80, 96], ierr); call check()
  call amrp_set_mpi_comm(mesh, MPI_COMM_NULL, ierr)
  if (ierr /= AMRP_ERROR_ARGUMENT) error stop 'MPI_COMM_NULL was taken'
  call amrp_set_mpi_comm(mesh, half, ierr); call check()
  call MPI_Comm_free(half, ierr)
  call mesh%finalize(ierr); call check()
  call mesh%find_owners([0d0, 1d0, 2d0], owners, ierr, y=[0d0, 2d0, 1d0]); call check()
  if (any(owners /= [0, size - 1, AMRP_NO_RANK])) error stop 'the curve does not run from corner to corner'

  ! Between plates the potential is a straight line, and each half of the world has its own.
  call rho%create(mesh, ierr); call check()
  call phi%create(mesh, ierr); call check()
  call solver%create(mesh, ierr); call check()
  call solver%set_wall(0, AMRP_LOW, AMRP_NEUMANN, 0d0, ierr); call check()
  call solver%set_wall(0, AMRP_HIGH, AMRP_NEUMANN, 0d0, ierr); call check()
  call solver%set_wall(1, AMRP_HIGH, AMRP_DIRICHLET, 3d0 + mod(rank, 2), ierr); call check()
  call solver%solve(rho, phi, ierr); call check()
  call solver%integral(phi, integral, ierr); call check()
  if (abs(integral - 3 - mod(rank, 2)) > 1d-9) error stop 'the integral is wrong'

  ! The particles of all ranks are at one place, and feel the images of all.
  call kick%create([8, 8, 8], ierr); call check()
  call amrp_set_mpi_comm(kick, MPI_COMM_WORLD, ierr); call check()
  call amrp77_kick_set_mpi_comm(transfer(kick%ptr, 0_c_int64_t), MPI_COMM_WORLD, ierr); call check()
  call kick%set_units(1 / (16 * atan(1d0)), 1d0, ierr); call check()
  call kick%set_cathode(0d0, ierr); call check()
  call kick%fields([0d0], [0d0], [0.5d0], [1d0], [1d0], ierr, ez=ez); call check()
  call MPI_Comm_size(MPI_COMM_WORLD, size, ierr)
  if (abs(ez(1) / size + 1) > 1d-4) error stop 'the kick has not summed the ranks'

  ! Handles may outlive MPI.
  call MPI_Finalize(ierr)
  call solver%destroy(); call rho%destroy(); call phi%destroy(); call mesh%destroy()

contains

  subroutine check()
    if (ierr == AMRP_OK) return
    print '(a)', amrp_error_message()
    error stop
  end subroutine
end program
