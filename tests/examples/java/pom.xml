<?xml version="1.0" encoding="UTF-8"?>
<!-- Builds nothing: it names gRPC's Java plugin for protoc, and the jars that the generated code needs. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>pathmarket</groupId>
  <artifactId>java-client</artifactId>
  <version>0</version>
  <packaging>pom</packaging>

  <properties>
    <grpc.version>1.85.1</grpc.version>
    <platform>linux-x86_64</platform>
  </properties>

  <dependencies>
    <dependency>
      <groupId>io.grpc</groupId>
      <artifactId>grpc-protobuf</artifactId>
      <version>${grpc.version}</version>
    </dependency>
    <dependency>
      <groupId>io.grpc</groupId>
      <artifactId>grpc-stub</artifactId>
      <version>${grpc.version}</version>
    </dependency>
    <dependency>
      <groupId>io.grpc</groupId>
      <artifactId>grpc-netty-shaded</artifactId>
      <version>${grpc.version}</version>
    </dependency>
    <dependency>
      <groupId>io.grpc</groupId>
      <artifactId>protoc-gen-grpc-java</artifactId>
      <version>${grpc.version}</version>
      <type>exe</type>
      <classifier>${platform}</classifier>
    </dependency>
  </dependencies>

  <profiles>
    <profile>
      <id>arm</id>
      <activation><os><family>linux</family><arch>aarch64</arch></os></activation>
      <properties><platform>linux-aarch_64</platform></properties>
    </profile>
    <profile>
      <id>mac</id>
      <activation><os><family>mac</family></os></activation>
      <properties><platform>osx-aarch_64</platform></properties>
    </profile>
  </profiles>

  <build>
    <defaultGoal>dependency:copy-dependencies</defaultGoal>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
      </plugin>
    </plugins>
  </build>
</project>
