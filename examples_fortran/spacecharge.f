C     A Fortran 77 code hands its space-charge solve to the library.
C     Only the body of SPCHRG changes; there is no module or handle.
      PROGRAM BUNCH
      IMPLICIT NONE
      INTEGER N, I, J, K
      PARAMETER (N = 65)
      DOUBLE PRECISION RHO(N,N,N), PHI(N,N,N)
      DOUBLE PRECISION EX(N,N,N), EY(N,N,N), EZ(N,N,N)
      DOUBLE PRECISION H(3), GAMMA, SIGMA, Q, PI, R2, EXACT
      SAVE RHO, PHI, EX, EY, EZ
      PARAMETER (GAMMA = 100D0, SIGMA = 1D-3, Q = 1D-9)
      PI = 4 * ATAN(1D0)

C     1 nC, round in its own frame, in a box of five sigma each way.
      H(1) = 10 * SIGMA / (N - 1)
      H(2) = H(1)
      H(3) = H(1) / GAMMA
      DO K = 1, N
        DO J = 1, N
          DO I = 1, N
            R2 = ((I-33)**2 + (J-33)**2 + (K-33)**2) * (H(1)/SIGMA)**2
            RHO(I,J,K) = GAMMA * Q * EXP(-R2/2) / (SQRT(2*PI)*SIGMA)**3
          END DO
        END DO
      END DO
      CALL SPCHRG(N, N, N, H, GAMMA, RHO, PHI, EX, EY, EZ)

      EXACT = GAMMA * 8.98755D9 * Q / (5 * SIGMA)**2
      PRINT *, 'phi at the centre:', PHI(33,33,33), GAMMA * 7171
      PRINT *, 'Ex at five sigma: ', EX(N,33,33), EXACT
      IF (ABS(PHI(33,33,33) / (GAMMA * 7171) - 1) .GT. 2D-3) STOP 1
      IF (ABS(EX(N,33,33) / EXACT - 1) .GT. 5D-3) STOP 1
      END

      SUBROUTINE SPCHRG(NX, NY, NZ, H, GAMMA, RHO, PHI, EX, EY, EZ)
      IMPLICIT NONE
      INTEGER NX, NY, NZ, N(3), IERR
      DOUBLE PRECISION H(3), GAMMA, RHO(*), PHI(*), EX(*), EY(*), EZ(*)
      CHARACTER(200) TEXT
      N(1) = NX
      N(2) = NY
      N(3) = NZ
      CALL AMRP_SPACE_CHARGE(3, N, H, GAMMA, 8.8541878188D-12,
     &                       RHO, PHI, EX, EY, EZ, IERR)
      IF (IERR .NE. 0) THEN
        CALL AMRP_LAST_ERROR(TEXT, LEN(TEXT))
        PRINT *, TEXT
        STOP 1
      END IF
      END
