# Keycloak with Tenure's listener. The build context is keycloak-listener/.

FROM maven:3.9-eclipse-temurin-17 AS build
WORKDIR /src
COPY pom.xml .
COPY src src
RUN mvn --batch-mode --quiet -Dmaven.test.skip=true package

FROM quay.io/keycloak/keycloak:26.7.3
COPY --from=build /src/target/tenure-keycloak-listener.jar /opt/keycloak/providers/
